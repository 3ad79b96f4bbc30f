# Ball bearing with the highest dynamic load rating; the rating formula switches at a 25.4 mm ball.
# Gupta, Tiwari and Nair 2007, after Rao and Tiwari 2007.
name: rolling-bearing
variables:
  Dm: {bounds: [125, 150], unit: mm}
  Db: {bounds: [10.5, 31.5], unit: mm}
  Z: {bounds: [4, 50], type: integer}
  fi: {bounds: [0.515, 0.6]}
  fo: {bounds: [0.515, 0.6]}
  Kmin: {bounds: [0.4, 0.5]}
  Kmax: {bounds: [0.6, 0.7]}
  eps: {bounds: [0.3, 0.4]}
  ecc: {bounds: [0.02, 0.1]}
  zeta: {bounds: [0.6, 0.85]}
constants: {D: 160, d: 90, Bw: 30}
let:
  y: Db / Dm
  contact: 1.04 * ((1 - y) / (1 + y))^1.72 * (fi * (2 * fo - 1) / (fo * (2 * fi - 1)))^0.41
  fc: 37.91 * (1 + contact^(10 / 3))^(-0.3) * y^0.3 * (1 - y)^1.39 / (1 + y)^(1 / 3) * (2 * fi / (2 * fi - 1))^0.41
  T: D - d - 2 * Db
  u: (D - d) / 2 - 3 * T / 4
  v: D / 2 - T / 4 - Db
  phi: 2 * pi - 2 * acos((u^2 + v^2 - (d / 2 + T / 4)^2) / (2 * u * v))
maximize: fc * Z^(2 / 3) * Db^1.8 if Db <= 25.4 else 3.647 * fc * Z^(2 / 3) * Db^1.4
constraints:
  assembly: phi / (2 * asin(Db / Dm)) - Z + 1 >= 0
  ball_min: 2 * Db - Kmin * (D - d) >= 0
  ball_max: Kmax * (D - d) - 2 * Db >= 0
  width: zeta * Bw - Db <= 0
  pitch_min: Dm - 0.5 * (D + d) >= 0
  pitch_max: (0.5 + ecc) * (D + d) - Dm >= 0
  outer_ring: 0.5 * (D - Dm - Db) - eps * Db >= 0
