title: Ten-bar truss, weight against displacement
description: The two-bay cantilever of Venkayya (1971), solved by the force method.
variables:
  A: {size: 10, bounds: [0.1, 35], unit: in^2}
constants:
  E: 1e4          # ksi
  load: 100       # kip, at each of the two lower nodes
  density: 0.1    # lb/in^3
  r: sqrt(2)
  length: 360 * [1, 1, 1, 1, 1, 1, r, r, r, r]
  # The members' forces under a unit load, with one diagonal of each bay taken out,
  at_tip: [1, 0, -2, -1, -1, 0, r, 0, r, 0]
  at_middle: [0, 0, -1, 0, 0, 0, r, 0, 0, 0]
  # and those that each bay can hold with no load at all.
  inner: [1, 0, 1, 0, 1, 0, -r, -r, 0, 0]
  outer: [0, 1, 0, 1, 1, 1, 0, 0, -r, -r]
let:
  give: length / (E * A)
  plain: load * (at_tip + at_middle)
  ii: sum(give * inner^2)
  io: sum(give * inner * outer)
  oo: sum(give * outer^2)
  ip: sum(give * inner * plain)
  op: sum(give * outer * plain)
  force: plain + ((io * op - oo * ip) * inner + (io * ip - ii * op) * outer) / (ii * oo - io^2)
minimize:
  weight: density * sum(A * length)
  displacement: sum(give * force * at_tip)
unit: {weight: lb, displacement: in}
constraints:
  stress: {rule: abs(force / A) <= 25, unit: ksi}
