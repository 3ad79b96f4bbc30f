name: heat-exchangers
title: Heat exchanger network, two hot and two cold streams
description: >
  Choose which streams exchange heat in each of two stages, and how much, for the least yearly cost
  of exchangers, steam and cooling water. The model and data are from Yee and Grossmann (1990).
constants:
  hot_in: [650, 590]  # K
  hot_out: [370, 370]
  hot_flow: [10, 20]  # kW/K
  cold_in: [410, 350]
  cold_out: [650, 500]
  cold_flow: [15, 13]
  steam: 680  # K
  water_in: 300
  water_out: 320
  least_approach: 10  # K
  fixed_cost: 5500  # $ a year for each exchanger
  area_cost: 150  # $ a year for each square metre
  steam_cost: 80  # $ a year for each kW
  water_cost: 15
  transfer: 0.5  # kW/(m2 K), between streams and with water
  steam_transfer: 1 / 1.2
  hot: [0, 0, 1, 1]  # The two streams of each possible match.
  cold: [0, 1, 0, 1]
variables:  # A row for each stage, and a column for each match. Hot streams enter the first stage.
  built: {size: [2, 4], type: integer, bounds: [0, 1]}
  duty: {size: [2, 4], bounds: [0, 4400], unit: kW}
  hot_end: {size: [2, 4], bounds: [least_approach, 300], unit: K}  # Temperature differences.
  cold_end: {size: [2, 4], bounds: [least_approach, 300], unit: K}
  heater: {size: 2, bounds: [0, 3600], unit: kW}
  cooler: {size: 2, bounds: [0, 4400], unit: kW}
let:
  fall: duty @ (hot[:, None] == arange(2)) / hot_flow
  rise: duty @ (cold[:, None] == arange(2)) / cold_flow
  hot_leaving: hot_in - cumsum(fall, 0)
  cold_entering: cold_in + sum(rise, 0) - cumsum(rise, 0)
  # Chen's (1987) mean of two temperature differences stands in for the logarithmic one.
  area: duty / transfer / (hot_end * cold_end * (hot_end + cold_end) / 2)^(1/3)
  h1: steam - cold_out
  h2: h1 + heater / cold_flow
  heater_area: heater / steam_transfer / (h1 * h2 * (h1 + h2) / 2)^(1/3)
  c1: hot_out - water_in
  c2: hot_out - water_out + cooler / hot_flow
  cooler_area: cooler / transfer / (c1 * c2 * (c1 + c2) / 2)^(1/3)
  exchangers: sum(built) + sum(heater > 0) + sum(cooler > 0)
minimize:
  cost: >
    fixed_cost * exchangers + area_cost * (sum(area) + sum(heater_area) + sum(cooler_area))
    + steam_cost * sum(heater) + water_cost * sum(cooler)
unit: $/year
constraints:
  cooled: {rule: "hot_leaving[-1] - cooler / hot_flow == hot_out", unit: K}
  heated: {rule: "cold_in + sum(rise, 0) + heater / cold_flow == cold_out", unit: K}
  in_use: duty <= 4400 * built
  at_hot_end: >
    hot_end <= (hot_leaving + fall)[:, hot] - (cold_entering + rise)[:, cold] + 600 * (1 - built)
  at_cold_end: cold_end <= hot_leaving[:, hot] - cold_entering[:, cold] + 600 * (1 - built)
