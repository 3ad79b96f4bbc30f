# Cheapest gas pipeline: station spacing, compression ratio, pipe bore and one auxiliary variable.
# Beightler and Phillips 1976.
name: gas-compressor
variables:
  L: {bounds: [20, 50]}
  r: {bounds: [1, 10]}
  D: {bounds: [20, 50]}
  z: {bounds: [0.1, 60]}
minimize: 8.61e5 * sqrt(L) * r * D^(-2 / 3) / sqrt(z) + 3.69e4 * D + 7.72e8 * r^0.219 / L - 765.43e6 / L
constraints:
  compression: (z + 1) / r^2 <= 1
