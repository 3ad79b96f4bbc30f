# Highest daily profit of an alkylation unit: three balances, and four regressions held within bands.
# Bracken and McCormick 1968; problem 114 of Hock and Schittkowski 1981.
name: alkylation
variables:
  olefin: {bounds: [0.00001, 2000]}
  recycle: {bounds: [0.00001, 16000]}
  acid: {bounds: [0.00001, 120]}
  alkylate: {bounds: [0.00001, 5000]}
  makeup: {bounds: [0.00001, 2000]}
  strength: {bounds: [85, 93]}
  octane: {bounds: [90, 95]}
  ratio: {bounds: [3, 12]}
  dilution: {bounds: [1.2, 4]}
  f4: {bounds: [145, 162]}
let:
  alkylate_fit: olefin * (1.12 + 0.13167 * ratio - 0.00667 * ratio^2)
  octane_fit: 57.425 + 1.098 * ratio - 0.038 * ratio^2 + 0.325 * strength
  dilution_fit: 35.82 - 0.222 * f4
  f4_fit: 3 * octane - 133
maximize: 0.063 * alkylate * octane - 5.04 * olefin - 0.035 * recycle - 10 * acid - 3.36 * makeup
constraints:
  alkylate_low: alkylate_fit >= 0.99 * alkylate
  alkylate_high: alkylate_fit <= alkylate / 0.99
  octane_low: octane_fit >= 0.99 * octane
  octane_high: octane_fit <= octane / 0.99
  dilution_low: dilution_fit >= 0.9 * dilution
  dilution_high: dilution_fit <= dilution / 0.9
  f4_low: f4_fit >= 0.99 * f4
  f4_high: f4_fit <= f4 / 0.99
  volume_balance: 1.22 * alkylate == olefin + makeup
  acid_balance: strength == 98000 * acid / (alkylate * dilution + 1000 * acid)
  feed_ratio: ratio == (recycle + makeup) / olefin
