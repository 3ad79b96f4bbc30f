format: 1
variables: {x: [0, 1], y: [0, 1]}
python: tunnel.py:measure
expensive: true
minimize: drag
