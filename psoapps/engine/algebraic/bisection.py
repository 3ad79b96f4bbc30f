"""Branching on a few integers, pruned by interval arithmetic alone.

A node costs a thousandth of a linear relaxation, and products of whole numbers relax poorly.
"""

import math
from collections.abc import Iterator

import numpy as np

from psoapps.core.arrays import Indices
from psoapps.engine.algebraic.bounding import NONLINEAR_GAP, Findings
from psoapps.engine.algebraic.descents import Descents
from psoapps.engine.algebraic.intervals import Ranges

_MOST_COMBINATIONS = 1e12


def suits_bisection(ranges: Ranges, integers: Indices) -> bool:
    """Return whether the integers have few combinations, and are not just on/off choices."""
    counts = (ranges.upper - ranges.lower)[integers] + 1
    return bool(counts.max(initial=0) > 2 and np.log(counts).sum() < math.log(_MOST_COMBINATIONS))


def bisect(
    descents: Descents, ranges: Ranges, integers: Indices, findings: Findings
) -> Iterator[None]:
    """Halve the widest range, depth first. A search that gets through them all gives a bound."""
    objective, bound = descents.program.objective, math.inf
    pending = [descents.with_strictness(ranges, 0)]
    while pending:
        yield
        best = descents.incumbent
        cutoff = best - NONLINEAR_GAP / 2 * abs(best) if best < math.inf else best
        bound = min(bound, cutoff)
        narrowed = descents.tightened(pending.pop().limiting(objective, -math.inf, cutoff))
        if narrowed is None:
            continue
        lower, upper = narrowed.lower[integers], narrowed.upper[integers]
        widest = int((upper - lower).argmax())
        if lower[widest] == upper[widest]:
            z = descents.nodes_at(descents.evaluator.best.point)
            descents.complete(np.clip(z, *narrowed))
            bound = min(bound, narrowed.lower[objective])  # The descent was only a local one.
            continue
        node, middle = integers[widest], (lower[widest] + upper[widest]) // 2
        pending.append(narrowed.limiting(node, middle + 1, math.inf))
        pending.append(narrowed.limiting(node, -math.inf, middle))
    if bound < math.inf:
        findings.bounds.append(float(bound))
