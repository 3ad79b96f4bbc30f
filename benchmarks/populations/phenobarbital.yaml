equations: {body: -CL/V*body}
initial: {body: 0}
constants: {WT: {column: WT}}
parameters: {CL: {random: lognormal}, V: {random: lognormal}}
observe: {DV: body/(V*WT)}
noise: proportional
nonmem: true
