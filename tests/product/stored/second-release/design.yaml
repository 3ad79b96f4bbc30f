format: 1
variables: {d: {bounds: [5, 30], tolerance: {normal: 0.1}}}
uncertain: {load: {normal: [6000, 600]}}
minimize: d^2
constraints:
  strength: {rule: load / d^2 <= 50, reliability: 0.99}
