# Needs the circuit simulator ngspice: `apt install ngspice` on Debian.
title: The thriftiest amplifier for 20 dB up to 1 MHz
variables:
  R1: {bounds: [2e4, 1e6], scale: log, unit: ohm}
  R2: {bounds: [2e3, 1e5], scale: log, unit: ohm}
  RC: {bounds: [500, 5e4], scale: log, unit: ohm}
  RE: {bounds: [50, 5e3], scale: log, unit: ohm}
constants: {supply: 9, load: 10e-12}

command:
  run: [ngspice, -b, "{input}"]
  template: amplifier.cir
  outputs:                          # Each is the number after its pattern, in what ngspice prints.
    current: ^current
    collector_level: ^collector_level
    headroom: ^headroom
    gain: ^gain
    bandwidth: ^bandwidth
timeout: 20

minimize: {power: 1000 * supply * current}
unit: mW
constraints:
  gain: {rule: gain >= 20, unit: dB}
  bandwidth: {rule: bandwidth >= 1e6, unit: Hz}
  swing_up: {rule: supply - collector_level >= 2.5, unit: V}
  swing_down: {rule: headroom >= 2.5, unit: V}
  stiff_bias: R2 / RE <= 20
