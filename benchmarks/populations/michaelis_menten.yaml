equations: {body: -Vm*C/(Km + C)}
initial: {body: 0}
parameters: {Vm: {random: lognormal}, Km: {random: lognormal}, V: {random: lognormal}}
let: {C: body/V}
observe: {DV: C}
noise: proportional
nonmem: true
