"""Classical codes and sets, as phases in cycles (Levanon and Mozeson, Radar Signals, 2004)."""

import math
from collections.abc import Iterator

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector

_BARKER_CODES = ("+-", "++-", "++-+", "+++-+", "+++--+-", "+++---+--+-", "+++++--++-+-+")
# Feedback taps of maximal-length shift registers, by their number of stages.
_TAPS = {
    3: (3, 2),
    4: (4, 3),
    5: (5, 3),
    6: (6, 5),
    7: (7, 6),
    8: (8, 6, 5, 4),
    9: (9, 5),
    10: (10, 7),
    11: (11, 9),
    12: (12, 11, 10, 4),
    13: (13, 12, 11, 8),
    14: (14, 13, 12, 2),
}
_MOST_ROOTS = 128  # Each Zadoff-Chu root that is tried costs a correlation.
_SPARE_MEMBERS = 12  # A set is chosen from this many more codes of its family than it needs.


def classical_codes(length: int) -> Iterator[tuple[str, Vector]]:
    """Yield the name and phases of each code of this length; Zadoff-Chu once for each root."""
    t, side = np.arange(length), math.isqrt(length)
    for signs in _BARKER_CODES:
        if len(signs) == length:
            yield "Barker", np.array([0.5 if sign == "-" else 0.0 for sign in signs])
    if side**2 == length:
        a, b = np.divmod(t, side)
        yield "Frank", frank(length)
        yield "P1", _cycles(-(side - 1 - 2 * a) * t, 2 * side)
        if side % 2 == 0:
            yield "P2", _cycles((side - 1 - 2 * a) * (side - 1 - 2 * b), 4 * side)
    for root in _roots(length)[:_MOST_ROOTS]:
        yield "Zadoff-Chu", _zadoff_chu(length, root)
    yield "P4", _cycles(t * (t - length), 2 * length)
    yield "P3", _cycles(t * t, 2 * length)
    yield "Golomb", _cycles(t * (t + 1), 2 * length)
    if length > 2 and _is_prime(length):
        yield "Legendre", legendre(length)
    if (stages := length.bit_length()) in _TAPS and length == 2**stages - 1:
        yield "m-sequence", _shift_register(stages)


def classical_families(length: int, codes: int) -> Iterator[tuple[str, Matrix]]:
    """Yield the first members of each family of this length that has enough for a set."""
    most, t, stages = codes + _SPARE_MEMBERS, np.arange(length), length.bit_length()
    roots = [*dict.fromkeys(g % length for root in _roots(length) for g in (root, -root))][:most]
    families = {"Zadoff-Chu": [_zadoff_chu(length, root) for root in roots]}
    if stages in _TAPS and length == 2**stages - 1:
        base = _shift_register(stages)
        # Each member adds a shift of a decimated copy to the m-sequence (Sarwate and Pursley 1980).
        if stages % 4:
            other = base[t * (3 if stages % 2 else 5) % length]
            sums = [(base + np.roll(other, k)) % 1 for k in range(min(length, most))]
            families["Gold"] = [base, other, *sums]
        if stages % 2 == 0:
            period = 2 ** (stages // 2) - 1
            shorts = (base[(t * (period + 2) + first) % length] for first in range(length))
            short = next(each for each in shorts if each.any())
            families["Kasami"] = [base, *((base + np.roll(short, k)) % 1 for k in range(period))]
    for name, members in families.items():
        if len(members) >= codes:
            yield name, np.array(members[:most])


def frank(length: int, side: int = 0, first: int = 0) -> Vector:
    """Return `length` chips, from chip `first`, of the repeating Frank code of side^2 chips."""
    side = side or math.isqrt(length)
    a, b = np.divmod(np.arange(length) + first, side)
    return _cycles(a * b, side)


def legendre(length: int) -> Vector:
    """Return the Legendre code of a prime <= length, rotated a quarter for its merit factor."""
    prime = next(p for p in range(max(length, 3), 2, -1) if _is_prime(p))
    residues = np.full(prime, 0.5)
    residues[np.arange(prime) ** 2 % prime] = 0
    return np.asarray(residues[(np.arange(length) + round(prime / 4)) % prime])


def _roots(length: int) -> list[int]:
    return [g for g in range(1, length // 2 + 1) if math.gcd(g, length) == 1]


def _zadoff_chu(length: int, root: int) -> Vector:
    t = np.arange(length)
    return _cycles(-root * t * (t + length % 2), 2 * length)


def _cycles(numerators: Indices, denominator: int) -> Vector:
    """Return the fractions modulo 1, reduced as integers so that a long code loses no digits."""
    return np.asarray(numerators % denominator / denominator)


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


def _shift_register(stages: int) -> Vector:
    bits = [1] * stages
    while len(bits) < 2**stages - 1:
        bits.append(sum(bits[-tap] for tap in _TAPS[stages]) % 2)
    return 0.5 * np.array(bits, dtype=np.float64)
