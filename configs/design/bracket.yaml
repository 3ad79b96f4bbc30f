# A wall bracket: a flat bar, bolted at one end and loaded at the other. The numbers are made up.
# Try another load with:  psoapps solve bracket.yaml --set load=3000
name: bracket
variables:
  depth: {bounds: [20, 150], unit: mm, start: 80}          # any value in a range
  plate: {bounds: [3, 25], step: 0.5, unit: mm}            # 3, 3.5, 4, ...
  bolts: {bounds: [2, 8], type: integer}
  bolt: {choices: [6, 8, 10, 12, 16], unit: mm}            # stock diameters
  alloy:                                                   # a choice with properties
    choices:
      steel: {density: 7.85e-6, modulus: 210000, strength: 160, price: 1.5}
      aluminium: {density: 2.7e-6, modulus: 70000, strength: 110, price: 5}
constants:
  load: 2000  # N
  reach: 400  # mm
let:
  mass: alloy.density * depth * plate * reach  # kg
  stress: 6 * load * reach / (plate * depth^2)
  sag: 4 * load * reach^3 / (alloy.modulus * plate * depth^3)
  bolt_force: load / bolts + 6 * load * reach / (bolts * (bolts + 1) * 40)  # in a row, 40 mm apart
minimize: alloy.price * mass + bolts * (0.1 + 0.004 * bolt^2)
unit: EUR
constraints:
  strength: {rule: stress <= alloy.strength, unit: MPa}
  stiffness: {rule: sag <= 1.5, unit: mm}
  buckling: depth / plate <= 12
  bolt_shear: {rule: bolt_force / (pi * bolt^2 / 4) <= 240, unit: MPa}
