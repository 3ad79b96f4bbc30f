"""The choice of where to tighten a relaxation: wherever its errors flatter its solution."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.program import LAST_VARIABLE, PRODUCT, Program
from psoapps.engine.algebraic.envelopes import Univariate
from psoapps.engine.algebraic.relaxation import Refinements, Relaxation
from psoapps.engine.algebraic.tape import Evaluation, univariate

_VIOLATED = 1e-7  # A row's miss, as a share of its terms.
_SLIGHT = 0.02  # An error that explains less than this share of any miss is left for later.
_NARROWING = 6  # A new piece reaches this many times less far to each side than the old is wide.
_NARROWEST = 1e-6  # A share of the range.
_MOST_TANGENTS = 40
_MOST_SPLIT, _SHARE_SPLIT = 8, 0.25  # So many ranges are split in a round, or else this share.


def add_tangents(program: Program, refinements: Refinements, z: Vector) -> None:
    """Make each function's convex side exact at this point."""
    kinds, starts, arguments, *_ = program.tape
    nodes = np.flatnonzero(kinds > PRODUCT)
    for node, at in zip(nodes.tolist(), z[arguments[starts[nodes]]].tolist(), strict=True):
        _add_tangent(refinements, node, at)


def _add_tangent(refinements: Refinements, node: int, at: float) -> bool:
    known = refinements.tangents[node]
    if not np.isfinite(at) or any(abs(at - each) <= 1e-5 * abs(at) for each in known):
        return False
    known.append(at)
    del known[:-_MOST_TANGENTS]
    return True


def refine(relaxation: Relaxation, refinements: Refinements, z: Vector, split: bool) -> bool:
    """Cut off a relaxation's solution, with pieces too if `split`. Return whether it could."""
    program, (lower, upper) = relaxation.program, relaxation.ranges
    errors, blame = _blame(program, z)
    changed, candidates = False, dict[int, float]()
    products = []
    for node in np.flatnonzero(blame > _SLIGHT * min(blame.max(), 1) / 10).tolist():
        arguments = program.arguments_of(node).tolist()
        if program.tape.kinds[node] == PRODUCT:
            products.append((node, arguments))
            continue
        [a] = arguments
        function = Univariate(program.tape.kinds[node], program.tape.constants[node])
        if function.convexity(lower[a], upper[a]) == np.sign(errors[node]):
            at = z[a] if function.tangent(z[a]) else z[a] + 1e-4 * min(upper[a] - z[a], 1)
            changed |= _add_tangent(refinements, node, float(at))
        else:
            candidates[a] = candidates.get(a, 0.0) + blame[node]
    if not split:
        return changed
    uses = program.uses
    for node, factors in products:
        # Few partitions should serve many products, so the one that is there already is kept.
        usable = [a for a in factors if _new_breakpoints(relaxation, a, z[a])]
        if usable and np.isfinite((upper - lower)[factors]).all():
            a = max(usable, key=lambda a: (program.whole[a], a in refinements.breakpoints, uses[a]))
            candidates[a] = candidates.get(a, 0.0) + blame[node]
    most = max(_MOST_SPLIT, int(_SHARE_SPLIT * len(candidates)))
    for a in sorted(candidates, key=lambda a: -candidates[a]):
        if most and (new := _new_breakpoints(relaxation, a, z[a])):
            refinements.breakpoints[a].update(new)
            changed, most = True, most - 1
    return changed


def _new_breakpoints(relaxation: Relaxation, node: int, at: float) -> list[float]:
    """Return the ends of a narrow piece around a value, within the piece that holds it."""
    pieces = relaxation.pieces(node)
    low, high = min(pieces, key=lambda piece: max(piece[0] - at, at - piece[1]))
    whole_range = pieces[-1][1] - pieces[0][0]
    if not (_NARROWEST * whole_range < high - low and whole_range < 1e9):
        return []
    if relaxation.program.whole[node]:
        return [each for each in (round(at) - 0.5, round(at) + 0.5) if low < each < high]
    reach = (high - low) / _NARROWING
    reach = min(reach, max(abs(at), (high - low) / 1e3))  # A generous range needs a sharper cut.
    return [each for each in (at - reach, at + reach) if low + reach / 4 < each < high - reach / 4]


def _blame(program: Program, relaxed: Vector) -> tuple[Vector, Vector]:
    """Return each node's true value less its relaxed one, and its share of the rows' misses."""
    kinds, starts, arguments, weights, constants = program.tape
    true = Evaluation(program, np.nan_to_num(relaxed))
    excess = true.z[program.rows] - program.floors
    misses = np.nan_to_num(np.where(program.equalities, np.abs(excess), -excess), nan=1, posinf=1)
    terms = np.abs(np.nan_to_num(weights * true.z[arguments], posinf=0, neginf=0))
    sizes = np.bincount(np.repeat(np.arange(len(kinds)), np.diff(starts)), terms, len(kinds))
    # How much is gained by taking each node for higher than it is, and for lower.
    gains = np.zeros((2, len(kinds)))
    for row in np.flatnonzero(misses > _VIOLATED * sizes[program.rows]):
        gains[int(excess[row] > 0), program.rows[row]] += 1 / misses[row]
    gains[1, program.objective] += 1e3 / (sizes[program.objective] or 1)

    errors, partials = np.zeros(len(kinds)), true.partials
    for node in range(len(kinds) - 1, -1, -1):
        if kinds[node] <= LAST_VARIABLE or not gains[:, node].any():
            continue
        edges = slice(starts[node], starts[node + 1])
        own = relaxed[arguments[edges]]
        if kinds[node] == PRODUCT:
            errors[node], partials[edges] = own[0] * own[1] - relaxed[node], own[::-1]
        elif kinds[node] > PRODUCT:
            value, slope, _ = univariate(kinds[node], constants[node], own[0])
            errors[node], partials[edges] = value - relaxed[node], np.clip(slope, -1e9, 1e9)
        slopes = np.nan_to_num(partials[edges])
        oriented = np.where(slopes > 0, gains[:, node, None], gains[::-1, node, None])
        gains[:, arguments[edges]] += oriented * np.abs(slopes)
    errors[~(np.abs(errors) > 1e-9 * (1 + np.abs(relaxed)))] = 0
    return errors, np.minimum(
        np.nan_to_num(np.abs(errors) * np.where(errors > 0, *gains[::-1])), 10
    )
