# Most intermediate B from two stirred reactors in series (A to B to C); local optima lie close in value.
# Manousiouthakis and Sourlas 1992, in the form of Ryoo and Sahinidis 1995.
name: reactor-network
variables:
  A1: {bounds: [0, 1]}
  A2: {bounds: [0, 1]}
  B1: {bounds: [0, 1]}
  B2: {bounds: [0, 1]}
  V1: {bounds: [0.00001, 16]}
  V2: {bounds: [0.00001, 16]}
constants: {k1: 0.09755988, k3: 0.0391908}
let:
  k2: 0.99 * k1
  k4: 0.9 * k3
maximize: B2
constraints:
  first_A: A1 + k1 * A1 * V1 == 1
  second_A: A2 - A1 + k2 * A2 * V2 == 0
  first_B: B1 + A1 + k3 * B1 * V1 == 1
  second_B: B2 - B1 + A2 - A1 + k4 * B2 * V2 == 0
  investment: sqrt(V1) + sqrt(V2) <= 4
