time: Day
experiments: {by: Patid}
where: Day <= 91
parameters:
  P1: {random: lognormal}
  a: {random: lognormal}
  P2: {random: lognormal}
  b: {random: lognormal}
observe: {log10.RNA.: log10(P1*exp(-a*t) + P2*exp(-b*t))}
noise: {below: 2}
