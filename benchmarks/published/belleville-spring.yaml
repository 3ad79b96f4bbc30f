# Lightest conical disc spring for a 5400 lb load; the allowed deflection comes from a stepped table.
# Siddall 1982, in the form of Coello 2000.
name: belleville-spring
variables:
  t: {bounds: [0.01, 6], unit: in}
  h: {bounds: [0.05, 0.5], unit: in}
  Di: {bounds: [5, 15], unit: in}
  De: {bounds: [5, 15], unit: in}
constants: {E: 30000000, nu: 0.3, travel: 0.2}
let:
  K: De / Di
  alpha: 6 / (pi * log(K)) * ((K - 1) / K)^2
  beta: 6 / (pi * log(K)) * ((K - 1) / log(K) - 1)
  gamma: 6 / (pi * log(K)) * (K - 1) / 2
  k: 4 * E * travel / ((1 - nu^2) * alpha * De^2)
  a: h / t
  fraction: >-
    1 if a < 1.45 else 0.85 if a < 1.55 else 0.77 if a < 1.65 else 0.71 if a < 1.75
    else 0.66 if a < 1.85 else 0.63 if a < 1.95 else 0.6 if a < 2.05 else 0.58 if a < 2.15
    else 0.56 if a < 2.25 else 0.55 if a < 2.35 else 0.53 if a < 2.45 else 0.52 if a < 2.55
    else 0.51 if a < 2.75 else 0.5
minimize: 0.07075 * pi * (De^2 - Di^2) * t
constraints:
  stress: k * (beta * (h - travel / 2) + gamma * t) <= 200000
  load: k * ((h - travel / 2) * (h - travel) * t + t^3) >= 5400
  deflection: fraction * h >= travel
  height: h + t <= 2
  outer_diameter: De <= 12.01
  diameters: De >= Di
  slope: h / (De - Di) <= 0.3
