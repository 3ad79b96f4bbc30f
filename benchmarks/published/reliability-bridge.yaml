# Most reliable five-stage bridge network; rival designs differ only in the sixth decimal place.
# Hikita, Nakagawa, Nakashima and Narihisa 1992.
name: reliability-bridge
variables:
  r: {size: 5, bounds: [0.5, 0.999999]}
  n: {size: 5, bounds: [1, 10], type: integer}
constants:
  alpha: [2.33e-5, 1.45e-5, 5.41e-6, 8.05e-5, 1.95e-5]
  v: [1, 2, 3, 4, 2]
  w: [7, 8, 8, 6, 9]
let:
  Q: (1 - r)^n
  R: 1 - Q
maximize: R[4] * (1 - Q[0] * Q[2]) * (1 - Q[1] * Q[3]) + Q[4] * (1 - (1 - R[0] * R[1]) * (1 - R[2] * R[3]))
constraints:
  volume: sum(v * n^2) <= 110
  cost: sum(alpha * (-1000 / log(r))^1.5 * (n + exp(n / 4))) <= 175
  weight: sum(w * n * exp(n / 4)) <= 200
