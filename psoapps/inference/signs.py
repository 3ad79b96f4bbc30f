"""A second fit, in which parameters that are positive only by default may be negative."""

import math
from dataclasses import replace

import numpy as np

from psoapps.engine.auto import Auto
from psoapps.engine.budget import Budget
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.guided import descending_afterwards, evaluator_to_search
from psoapps.inference.estimates import Estimate, OtherOptimum, Uncertainty
from psoapps.inference.plateau import on_a_plateau
from psoapps.inference.problem import EstimationProblem

_FOR_A_CURVE, _FOR_A_SIMULATION = 20_000, 1_500  # The evaluations that the second fit may spend.
_FAR_BETTER = 10.0  # A deviance that chance exceeds about once in 600 times.


def try_other_sign(
    fit: EstimationProblem, found: Uncertainty, budget: Budget
) -> OtherOptimum | None:
    """Return a far better fit with a negative value, if there is one near."""
    stuck = fit.is_curve and on_a_plateau(fit, found.values)
    freed = {
        e.name for e in found.estimates if e.ran_to_zero or (fit.is_curve and _may_cross(e, stuck))
    }
    if not freed or not found.finished:
        return None
    parameters = [
        replace(v.with_either_sign(value) if v.name in freed else v, start=value)
        for v, value in zip(fit.model.parameters, found.values.tolist(), strict=True)
    ]
    signed = replace(fit, model=replace(fit.model, parameters=tuple(parameters)))
    evaluator = Evaluator(problem := signed.problem(as_likelihood=True), budget)
    searched = evaluator_to_search(problem, evaluator)
    most = _FOR_A_CURVE if fit.is_curve else _FOR_A_SIMULATION
    with descending_afterwards(evaluator, searched), budget.portion(most):
        Auto(searched, np.random.default_rng(0)).run()
    if (values := evaluator.best_values) is None:
        return None
    deviance = 2 * (evaluator.best.score - float(fit.posterior(found.values[None], False).value[0]))
    negative = {
        name: x
        for name, x in signed.space.present(values).items()
        if name in freed and float(x) < 0
    }
    return (
        OtherOptimum(values, negative, {}, deviance)
        if negative and deviance < -_FAR_BETTER
        else None
    )


def _may_cross(estimate: Estimate, stuck: bool) -> bool:
    by_default = estimate.variable is not None and estimate.variable.positive_by_default
    return by_default and (stuck or math.isnan(estimate.interval[0]))
