# Compression spring of least wire volume, with whole coils and a standard wire gauge (lb, in).
# Sandgren 1990. Limits that hold identically, or that the bounds imply, are left out.
name: coil-spring
variables:
  N: {bounds: [1, 70], type: integer}
  D: {bounds: [0.6, 3], unit: in}
  d:
    choices: [0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018,
              0.02, 0.023, 0.025, 0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08,
              0.092, 0.105, 0.12, 0.135, 0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263,
              0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]
constants: {F_max: 1000, F_preload: 300, G: 11500000}
let:
  C: D / d
  wahl: (4 * C - 1) / (4 * C - 4) + 0.615 / C
  K: G * d^4 / (8 * N * D^3)
minimize: pi^2 * D * d^2 * (N + 2) / 4
constraints:
  shear: 8 * wahl * F_max * D / (pi * d^3) <= 189000
  free_length: F_max / K + 1.05 * (N + 2) * d <= 14
  wire: d >= 0.2
  spring_index: C >= 3
  preload_deflection: F_preload / K <= 6
  working_deflection: (F_max - F_preload) / K >= 1.25
