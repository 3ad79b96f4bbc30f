# Hydrostatic thrust bearing with the least power loss (ft lb/s); badly scaled, with a thin feasible set.
# Siddall 1982. Without the 1e-5 offsets of the CEC 2020 code, which lower the optimum.
name: thrust-bearing
variables:
  R: {bounds: [1, 16], unit: in}
  R0: {bounds: [1, 16], unit: in}
  mu: {bounds: [1.0e-6, 1.6e-5]}
  Q: {bounds: [1, 16]}
constants: {gamma: 0.0307, C: 0.5, n: -3.55, C1: 10.04, g: 386.4, rpm: 750}
let:
  P: (log10(log10(8.122e6 * mu + 0.8)) - C1) / n
  dT: 2 * (10^P - 560)
  Ef: 9336 * Q * gamma * C * dT
  h: (2 * pi * rpm / 60)^2 * 2 * pi * mu / Ef * (R^4 - R0^4) / 4
  P0: 6 * mu * Q / (pi * h^3) * log(R / R0)
  W: pi * P0 / 2 * (R^2 - R0^2) / log(R / R0)
minimize: (Q * P0 / 0.7 + Ef) / 12
constraints:
  load: W >= 101000
  inlet_pressure: P0 <= 1000
  temperature_rise: dT <= 50
  film: h >= 0.001
  radii: R >= R0
  exit_loss: gamma / (g * P0) * (Q / (2 * pi * R * h))^2 <= 0.001
  contact_pressure: W / (pi * (R^2 - R0^2)) <= 5000
