equations: {gut: -ka*gut, body: ka*gut - CL/V*body}
initial: {gut: 0, body: 0}
parameters: {ka: {random: lognormal}, CL: {random: lognormal}, V: {random: lognormal}}
observe: {DV: body/V}
nonmem: true
