"""The fits whose posterior can't be sampled, which are refused before any search."""

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing
from psoapps.inference.problem import EstimationProblem

INDEX_COLUMNS = ("chain", "draw")  # They come first in samples.csv.


def require_a_posterior(fit: EstimationProblem) -> None:
    space = fit.space
    if fit.effects:
        raise InputError(
            f"{fit.effects.each[0].place}: --posterior can't sample a population fit. Leave it "
            "out, or remove `random`."
        )
    if equalities := [each.rule for each in fit.constraints.each if each.equality]:
        raise InputError(
            f"--posterior can't keep to an equality: {listing(equalities)}. Solve it for one "
            "parameter, and move that to `let`."
        )
    if discrete := [v.name for v in space.variables if v.discrete and v.lower < v.upper]:
        raise InputError(
            f"--posterior can't sample a discrete parameter: {listing(discrete)}. Fix its value "
            "with --set, or let it take any value within its bounds."
        )
    if fit.observations[0].x_sds:
        raise InputError(
            "--posterior can't sample a fit with errors in x. Leave it out, or remove those errors."
        )
    if not space.movable.any():
        raise InputError(
            "every parameter is fixed, so --posterior has nothing to sample. Free one."
        )
    names = [*space.names, *fit.model.derived]
    capacity.POSTERIOR_QUANTITIES.require(len(names), "--posterior")
    if taken := [name for name in INDEX_COLUMNS if name in names]:
        raise InputError(f"samples.csv has a column {taken[0]!r} of its own. Rename yours.")
