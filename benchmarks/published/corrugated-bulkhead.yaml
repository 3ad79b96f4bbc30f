# Lightest corrugated bulkhead for a tanker. The square root is undefined where depth exceeds length.
# Kvalie 1967, in the four-variable form of Ravindran, Ragsdell and Reklaitis 2006.
name: corrugated-bulkhead
variables:
  width: {bounds: [0, 100], unit: cm}
  depth: {bounds: [0, 100], unit: cm}
  length: {bounds: [0, 100], unit: cm}
  t: {bounds: [0, 5], unit: cm}
let:
  span: width + sqrt(length^2 - depth^2)
minimize: 5.885 * t * (width + length) / span
constraints:
  section_modulus: t * depth * (0.4 * width + length / 6) - 8.94 * span >= 0
  inertia: t * depth^2 * (0.2 * width + length / 12) - 2.2 * (8.94 * span)^(4 / 3) >= 0
  flange: t - 0.0156 * width - 0.15 >= 0
  web: t - 0.0156 * length - 0.15 >= 0
  thickness: t >= 1.05
  geometry: length >= depth
