format: 1
problems: [{name: sphere, set: {dim: 2}}]
algorithms: [pso, {name: l-shade, options: {population: 12}, label: small}]
runs: 2
evals: 200 * dim
seed: 1
