equations: {gut: -ka*gut, body: ka*gut - CL*(wt/70)^0.75*conc}
initial: {gut: 0, body: 0}
constants: {wt: {column: wt}}
parameters: {ka: {random: lognormal}, CL: {random: lognormal}, V: {random: lognormal}}
let: {conc: body/(V*wt/70)}
observe: {dv: conc}
noise: combined
where: dvid == "cp"
nonmem: true
