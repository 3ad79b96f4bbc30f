# The lightest finned heat sink that keeps a part cool. The physics is in heat_sink.py.
name: heat-sink
variables:
  fins: {bounds: [4, 40], type: integer}
  height: {bounds: [10, 60], unit: mm}
  thickness: {bounds: [0.3, 4], scale: log, unit: mm}
constants:
  power: 40  # W
  width: 80  # mm; the base is square
  air_speed: 2  # m/s
python: heat_sink.py:analyse  # gets the variables and constants that it names
minimize: mass
unit: g
constraints:
  cool: {rule: temperature_rise <= 30, unit: K}
  pressure: {rule: pressure_drop <= 15, unit: Pa}
