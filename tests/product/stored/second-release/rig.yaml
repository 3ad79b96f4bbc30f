format: 1
variables: {x: [0, 1]}
measured: [gain]
maximize: gain
