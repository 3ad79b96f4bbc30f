name: unit-commitment
title: Unit commitment, 10 units over a day
description: >
  Choose which generators run in each hour, and at what power, for the least cost of fuel and
  starts. The data are from Kazarlis, Bakirtzis and Petridis (1996).
constants:
  hours: 24
  units: 10
  reserve: 0.1  # The running units must be able to give this share more than the demand.
  demand: {file: load.csv, column: MW}
  least: {file: generators.csv, column: least}
  most: {file: generators.csv, column: most}
  idle: {file: generators.csv, column: idle}
  linear: {file: generators.csv, column: linear}
  quadratic: {file: generators.csv, column: quadratic}
  min_up: {file: generators.csv, column: min_up}
  min_down: {file: generators.csv, column: min_down}
  hot_start: {file: generators.csv, column: hot_start}
  cold_start: {file: generators.csv, column: cold_start}
  cooling: {file: generators.csv, column: cooling}  # Hours past min_down until a start is cold.
  hours_on: {file: generators.csv, column: hours_on}  # Before the day; negative if it was off.
variables:  # A row for each hour, and a column for each unit.
  running: {size: [hours, units], type: integer, bounds: [0, 1]}
  power: {size: [hours, units], bounds: [0, most], unit: MW}
let:
  t: arange(hours)[:, None]
  j: arange(units)
  before: running[max(t - 1, 0), j] if t > 0 else hours_on > 0
  starts: max(running - before, 0)
  stops: starts - (running - before)
  # A sum over the last few hours is a difference of running totals.
  started: cumsum(starts, 0)
  stopped: cumsum(stops, 0)
  ran: cumsum(running, 0)
  span: min_down + cooling + 2
  warm: >
    ran - running - (t >= span) * ran[max(t - span, 0), j] + (t + 1 < span + min(hours_on, 0))
  capacity: running @ most
  fuel: sum(idle * running + linear * power + quadratic * power^2)
  starting: sum(hot_start * starts + (cold_start - hot_start) * max(running - warm, 0))
minimize:
  cost: fuel + starting
unit: $
constraints:
  balance: {rule: "sum(power, 1) == demand", unit: MW}
  spinning: {rule: capacity >= (1 + reserve) * demand, unit: MW}
  floor: {rule: power >= least * running, unit: MW}
  ceiling: {rule: power <= most * running, unit: MW}
  stays_on: started - (t >= min_up) * started[max(t - min_up, 0), j] <= running
  stays_off: stopped - (t >= min_down) * stopped[max(t - min_down, 0), j] <= 1 - running
