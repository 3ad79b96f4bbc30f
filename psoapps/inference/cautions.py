"""Warnings about a fit that can be made, but is likely to mislead."""

from collections.abc import Iterator

from psoapps.core.errors import listing
from psoapps.inference.problem import EstimationProblem

_VERY_DIFFERENT = 30  # A column this much larger weighs 900 times more in a sum of squares.


def cautions(fit: EstimationProblem, whole: EstimationProblem | None = None) -> list[str]:
    """Return the warnings. If rows are kept back from `fit`, then `whole` has them too."""
    found = [*_unused_parameters(fit), *_too_few_values(fit), *_unequal_columns(fit)]
    return found + fit.provenance.cautions(whole or fit)


def _unused_parameters(fit: EstimationProblem) -> Iterator[str]:
    used, parameters = set(fit.used_parameters), enumerate(fit.model.parameters)
    unused = [v.name for i, v in parameters if v.lower < v.upper and i not in used]
    if unused:
        yield f"Nothing that is measured uses {listing(unused)}, so any value is as good."


def _too_few_values(fit: EstimationProblem) -> Iterator[str]:
    free = sum(v.lower < v.upper and not v.internal for v in fit.model.parameters)
    free -= sum(each.constraint.equality for each in fit.model.constraints)
    if fit.count + len(fit.priors) <= free:
        yield (
            f"There are no more values ({fit.count}) than parameters ({free}), so a close fit "
            "says nothing of the model."
        )
    elif len(fit.observations) > 1 and not fit.loss:
        few = [o.name for o in fit.observations if o.spread is None and len(o.data) <= min(free, 3)]
        if few:
            yield (
                f"{listing(few)}: so few values can be matched exactly, which makes their "
                "estimated noise far too small. Give them an `sd` under `noise`."
            )


def _unequal_columns(fit: EstimationProblem) -> Iterator[str]:
    by_size = sorted(fit.observations, key=lambda each: each.scale.size)
    small, large = by_size[0], by_size[-1]
    if fit.loss == "sse" and large.scale.size > _VERY_DIFFERENT * small.scale.size:
        yield (
            f"{large.name} is about {large.scale.size / small.scale.size:,.0f} times the size of "
            f"{small.name}, so `loss: sse` all but ignores {small.name}. Remove `loss` to give "
            "each column its own noise level, or use `loss: log-sse`."
        )
