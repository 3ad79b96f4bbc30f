# Least total area of three heat exchangers in series (g10 of CEC 2006); constraint sizes differ widely.
# Avriel and Williams 1971.
name: heat-exchanger
variables:
  A1: {bounds: [100, 10000]}
  A2: {bounds: [1000, 10000]}
  A3: {bounds: [1000, 10000]}
  T1: {bounds: [10, 1000]}
  T2: {bounds: [10, 1000]}
  t1: {bounds: [10, 1000]}
  t2: {bounds: [10, 1000]}
  t3: {bounds: [10, 1000]}
minimize: A1 + A2 + A3
constraints:
  balance_1: 0.0025 * (T1 + t1) - 1 <= 0
  balance_2: 0.0025 * (T2 + t2 - T1) - 1 <= 0
  balance_3: 0.01 * (t3 - T2) - 1 <= 0
  transfer_1: -A1 * t1 + 833.33252 * T1 + 100 * A1 - 83333.333 <= 0
  transfer_2: -A2 * t2 + 1250 * T2 + A2 * T1 - 1250 * T1 <= 0
  transfer_3: -A3 * t3 + 1250000 + A3 * T2 - 2500 * T2 <= 0
