# How the cheapest welded beam changes with its load.
title: The welded beam under four loads
problems: [welded-beam]
algorithms: [auto]
sweep: {P: [3000, 4500, 6000, 7500]}
runs: 3
