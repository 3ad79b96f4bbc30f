# An SEIR epidemic in a town, whose contacts fall on the day of a lockdown.
title: An outbreak with a lockdown
description: The data are simulated. Every new infectious case is counted.
t0: 2021-02-28
equations:
  S: -infections
  E: infections - sigma * E
  I: sigma * E - gamma * I
initial: {S: N - E0, E: E0, I: 0}
let:
  contact: beta if t < date("2021-04-05") else cut * beta
  infections: contact * S * I / N
constants: {N: 200000, sigma: 1/4, gamma: 1/5}
parameters:
  beta: {bounds: [0.01, 10], scale: log, unit: 1/day}
  cut: {bounds: [0, 1]}
  E0: {bounds: [0.1, 1000], scale: log}
observe:
  new_cases: {total: sigma * E, over: 1}    # the cases of the day that ends at each row
noise:
  new_cases: negative-binomial
derived:
  R0: beta / gamma
  R_lockdown: cut * beta / gamma
