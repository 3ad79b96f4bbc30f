format: 1
data: trial.csv
experiments: {by: ID}
equations: {A: -k * A}
initial: {A: a0}
parameters: {k: {start: 0.3, random: lognormal}, a0: {start: 10}}
observe: {level: A}
