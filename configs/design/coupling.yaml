title: Yield of a coupling reaction
description: A campaign in the lab. The runs in coupling-runs.csv are simulated.
variables:
  temperature: {bounds: [40, 120], step: 1, unit: C}
  hours: {bounds: [0.5, 24], scale: log, unit: h}
  catalyst: {bounds: [0.5, 5], step: 0.1, unit: mol%}
  solvent: {choices: [toluene, dioxane, ethanol]}
measured: [yield, purity]  # You supply these, in a table.
noisy: true
maximize: yield
unit: "%"
constraints:
  pure: purity >= 95
