# Choose a stock tube for each of a small roof truss's four member groups. The truss is statically
# determinate, so the members' forces are known beforehand. The numbers are made up.
name: roof-truss
variables:
  # tube.area is the vector of the four areas, and tube[0].area the first.
  tube: {size: 4, choices: {file: tubes.csv, label: Tube, sort: area}}
constants:
  length: [4470, 4000, 2000, 2240]  # mm: rafters, ties, post, struts
  count: [2, 2, 1, 2]
  force: [-67000, 60000, 20000, -22400]  # N, tension positive
  unit_force: [-1.12, 1, 1, 0]  # from a unit load at midspan
  E: 210000  # MPa
let:
  euler_load: pi^2 * E * tube.inertia / length^2
  sag: sum(count * force * unit_force * length / (E * tube.area))
minimize: 7.85e-6 * sum(count * tube.area * length)
unit: kg
constraints:
  stress: {rule: abs(force) / tube.area <= 160, unit: MPa}  # gives stress[0] to stress[3]
  buckling: -force / euler_load <= 0.5
  deflection: {rule: sag <= 8, unit: mm}
