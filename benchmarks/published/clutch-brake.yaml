# Lightest multiple-disk clutch brake that stops a load in time; every variable is discrete.
# Osyczka 2002, in the form of Deb and Srinivasan 2006.
name: clutch-brake
variables:
  ri: {bounds: [60, 80], type: integer, unit: mm}
  ro: {bounds: [90, 110], type: integer, unit: mm}
  t: {bounds: [1, 3], step: 0.5, unit: mm}
  F: {bounds: [600, 1000], step: 10, unit: N}
  Z: {bounds: [2, 9], type: integer}
constants: {rho: 0.0000078, mu: 0.5, rpm: 250, Iz: 55, Ms: 40, Mf: 3, gap: 0.5}
let:
  area: pi * (ro^2 - ri^2)
  radius: 2 / 3 * (ro^3 - ri^3) / (ro^2 - ri^2) / 1000
  omega: pi * rpm / 30
  torque: mu * F * Z * radius
  pressure: F / area
  speed: omega * radius
minimize: area * t * (Z + 1) * rho
constraints:
  radii: ro - ri >= 20
  length: (Z + 1) * (t + gap) <= 30
  contact_pressure: pressure <= 1
  heating: pressure * speed <= 10
  sliding_speed: speed <= 10
  holding_torque: torque >= 1.5 * Ms
  stopping_time: Iz * omega / (torque + Mf) <= 15
