# Cheapest simply supported reinforced concrete beam, with the steel area taken from a list.
# Amir and Hasegawa 1989.
name: concrete-beam
variables:
  steel: {choices: [6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4]}
  depth: {bounds: [28, 40], type: integer, unit: in}
  width: {bounds: [5, 10], unit: in}
minimize: 29.4 * steel + 0.6 * depth * width
constraints:
  proportion: depth / width - 4 <= 0
  strength: 180 + 7.375 * steel^2 / width - steel * depth <= 0
