"""Ready families of candidate terms."""

from collections.abc import Iterator, Sequence
from itertools import combinations

MASS_ACTION = "mass-action"  # It adds no term, but limits the degree and the signs.
FAMILIES = (MASS_ACTION, "saturation", "roots", "trig")
_MOST_IN_PAIRS = 4  # With more states, the terms of two of them would be too many.


def family_terms(family: str, states: Sequence[str], signed: Sequence[str]) -> Iterator[str]:
    """Yield a family's terms. `signed` are the states that may be negative."""
    few = len(states) <= _MOST_IN_PAIRS
    for x in states:
        if family == "roots":
            yield f"sqrt(abs({x}))" if x in signed else f"sqrt({x})"
        elif family == "trig":
            yield from (f"sin({x})", f"cos({x})")
        elif family == "saturation" and x not in signed:
            yield f"{x}/(K_{x}+{x})"
            yield from (f"{x}*{y}/(K_{x}+{x})" for y in states if few and y != x)
    if family == "trig" and few:
        yield from (f"sin({x}-{y})" for x, y in combinations(states, 2))
