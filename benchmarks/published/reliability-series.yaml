# Most reliable five-stage series system, choosing each stage's part reliability and number of parts.
# Tillman, Hwang and Kuo 1977.
name: reliability-series
variables:
  r: {size: 5, bounds: [0.5, 0.999999]}
  n: {size: 5, bounds: [1, 10], type: integer}
constants:
  alpha: [2.33e-5, 1.45e-5, 5.41e-6, 8.05e-5, 1.95e-5]
  v: [1, 2, 3, 4, 2]
  w: [7, 8, 8, 6, 9]
maximize: prod(1 - (1 - r)^n)
constraints:
  volume: sum(v * n^2) <= 110
  cost: sum(alpha * (-1000 / log(r))^1.5 * (n + exp(n / 4))) <= 175
  weight: sum(w * n * exp(n / 4)) <= 200
