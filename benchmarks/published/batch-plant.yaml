# Cheapest six-stage batch plant for five products: parallel units, vessel sizes, batch sizes, cycle times.
# Kocis and Grossmann 1988. The bounds on batch sizes and cycle times are loose ones chosen here.
name: batch-plant
variables:
  units: {size: 6, bounds: [1, 4], type: integer}
  volume: {size: 6, bounds: [300, 3000], unit: L}
  batch: {size: 5, bounds: [40, 900], unit: kg}
  cycle: {size: 5, bounds: [0.8, 12], unit: h}
constants:
  demand: [250000, 150000, 180000, 160000, 120000]
  size_a: [7.9, 2.0, 5.2, 4.9, 6.1, 4.2]
  size_b: [0.7, 0.8, 0.9, 3.4, 2.1, 2.5]
  size_c: [0.7, 2.6, 1.6, 3.6, 3.2, 2.9]
  size_d: [4.7, 2.3, 1.6, 2.7, 1.2, 2.5]
  size_e: [1.2, 3.6, 2.4, 4.5, 1.6, 2.1]
  time_a: [6.4, 4.7, 8.3, 3.9, 2.1, 1.2]
  time_b: [6.8, 6.4, 6.5, 4.4, 2.3, 3.2]
  time_c: [1.0, 6.3, 5.4, 11.9, 5.7, 6.2]
  time_d: [3.2, 3.0, 3.5, 3.3, 2.8, 3.4]
  time_e: [2.1, 2.5, 4.2, 3.6, 3.7, 2.2]
minimize: 250 * sum(units * volume^0.6)
constraints:
  horizon: sum(demand * cycle / batch) <= 6000
  fits_a: volume >= size_a * batch[0]
  fits_b: volume >= size_b * batch[1]
  fits_c: volume >= size_c * batch[2]
  fits_d: volume >= size_d * batch[3]
  fits_e: volume >= size_e * batch[4]
  cycle_a: units * cycle[0] >= time_a
  cycle_b: units * cycle[1] >= time_b
  cycle_c: units * cycle[2] >= time_c
  cycle_d: units * cycle[3] >= time_d
  cycle_e: units * cycle[4] >= time_e
