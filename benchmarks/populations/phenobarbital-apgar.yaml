equations: {body: -CL/volume*body}
initial: {body: 0}
constants: {WT: {column: WT}, APGR: {column: APGR}}
parameters: {CL: {random: lognormal}, V: {random: lognormal}, apgar: [-0.99, .inf]}
let: {volume: V*(1 + apgar*(APGR < 5))}
observe: {DV: body/(volume*WT)}
noise: proportional
nonmem: true
