# Stiffest I-section under limits on area and bending stress (kN, cm).
# Gold and Krishnamurty 1997.
name: i-beam
variables:
  h: {bounds: [10, 80], unit: cm}
  b: {bounds: [10, 50], unit: cm}
  tw: {bounds: [0.9, 5], unit: cm}
  tf: {bounds: [0.9, 5], unit: cm}
let:
  web: h - 2 * tf
  inertia: tw * web^3 / 12 + b * tf^3 / 6 + 2 * b * tf * ((h - tf) / 2)^2
minimize: 5000 / inertia
constraints:
  area: 2 * b * tf + tw * web <= 300
  stress: 180000 * h / (tw * web^3 + 2 * b * tf * (4 * tf^2 + 3 * h * web)) + 15000 * b / (web * tw^3 + 2 * tf * b^3) <= 6
