description: Releases from a reservoir that spare the fuel of a thermal plant.
constants: {n: 200}
variables:
  release: {size: n, bounds: [0, 3]}
let:
  t: linspace(0, 6 * pi, n)
  level: 50 + 200 / n * cumsum(1 + 0.8 * sin(t) - release)
  thermal: 4 + cos(7 * t) - release * sqrt(level / 50)
minimize: mean(thermal^2)
constraints:
  banks: 20 <= level <= 70
  handed_on: level[-1] >= 50
