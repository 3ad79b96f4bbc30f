description: Charges on a sphere, as in Thomson's problem, each repelling its next three.
constants: {n: 67}
variables:
  p: {size: [n, 3], bounds: [-1, 1]}
minimize: >
  sum(1 / norm(p[1:] - p[:-1], axis=1)) + sum(1 / norm(p[2:] - p[:-2], axis=1))
  + sum(1 / norm(p[3:] - p[:-3], axis=1))
constraints:
  on_the_sphere: sum(p^2, 1) == 1
