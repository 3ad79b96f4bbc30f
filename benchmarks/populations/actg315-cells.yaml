# Target cells, infected cells and virions, each relative to its steady state before treatment.
time: Day
experiments: {by: Patid}
where: Day <= 91
equations:
  T: d*(R0 - T - (R0 - 1)*(1 - efficacy)*V*T)
  I: delta*((1 - efficacy)*V*T - I)
  V: c*(I - V)
initial: {T: 1, I: 1, V: 1}
constants: {c: 3}
parameters:
  V0: {random: lognormal}
  delta: {random: lognormal}
  d: {random: lognormal}
  R0: {bounds: [1.1, 100], scale: log}
  efficacy: {bounds: [0, 1], random: logit}
observe: {log10.RNA.: log10(V0*V)}
noise: {below: 2}
