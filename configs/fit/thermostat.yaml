# A water bath whose heater goes off at one temperature, and on again at a lower one.
title: A water bath with a thermostat
description: The data are simulated. Time is in minutes, and the temperature in °C.
equations:
  T: power * heater - loss * (T - room)
initial: {T: room, heater: 1}           # heater has no equation, so only events change it
events:
  - {when: T >= high, set: {heater: 0}}
  - {when: T <= low, set: {heater: 1}}
constants: {room: 20}
let: {low: high - band}
parameters:
  power: {bounds: [1, 20], unit: K/min}
  loss: {bounds: [0.005, 0.2], scale: log, unit: 1/min}
  high: {bounds: [50, 95], unit: °C}
  band: {bounds: [2, 25], unit: K}
observe: {T: T}
