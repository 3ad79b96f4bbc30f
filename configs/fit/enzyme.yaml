# Progress curves of an enzyme that its own product inhibits, at three amounts of substrate.
title: An enzyme that its product inhibits
description: The data are simulated. Time is in seconds, and concentrations are in µM.
reactions:
  binding:    {equation: E + S <-> ES, k: [kon, koff]}      # mass action
  catalysis:  {equation: ES -> E + 2 P, rate: kcat * ES}    # or any formula
  inhibition: {equation: E + P <-> EP, k: [kon, kon * Ki]}
initial: {E: 0.2, S: S0, ES: 0, EP: 0, P: 0}                # these names are the species
t0: 0
experiments: {by: S0}
constants:
  S0: {column: S0}
  kon: 10                                                   # too fast for these data to show
parameters:
  koff: {bounds: [1, 1e4], scale: log, unit: 1/s}
  kcat: {bounds: [0.01, 100], scale: log, unit: 1/s}
  Ki: {bounds: [0.1, 1e3], scale: log, unit: µM}
derived:
  Km: (koff + kcat) / kon
