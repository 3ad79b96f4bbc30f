description: Power shared among radio channels for the most capacity.
constants: {n: 200}
variables:
  power: {size: n, bounds: [0, .inf]}
maximize: mean(log2(1 + power / (1.1 + sin(linspace(0, 40, n)))))
constraints:
  budget: mean(power) <= 0.5
