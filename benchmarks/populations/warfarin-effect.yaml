equations:
  gut: -ka*gut
  body: ka*gut - CL*(wt/70)^0.75*C
  activity: kout*(base*C50/(C50 + C) - activity)
initial: {gut: 0, body: 0, activity: base}
constants: {wt: {column: wt}}
parameters:
  ka: {random: lognormal}
  CL: {random: lognormal}
  V: {random: lognormal}
  base: {random: lognormal}
  kout: {random: lognormal}
  C50: {random: lognormal}
let: {C: body/(V*wt/70)}
observe: {conc: C, effect: activity}
noise: {conc: combined}
nonmem: {dvid: {cp: conc, pca: effect}}
