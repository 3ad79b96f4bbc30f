"""Every number that is reported of a fit, worked out once its values are known."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Mask, Matrix, NamedColumns, Vector
from psoapps.core.blocks import Check
from psoapps.core.compiler import stopwatch
from psoapps.core.observer import Observer
from psoapps.core.space import Space
from psoapps.core.variables import Variable
from psoapps.engine.budget import Budget, Limits, Stopped
from psoapps.engine.interrupts import Interruption
from psoapps.engine.method import Method
from psoapps.engine.run import run
from psoapps.inference.constraints import ConstraintState
from psoapps.inference.curves import Curve
from psoapps.inference.diagnostics import Diagnostic, diagnostics
from psoapps.inference.goodness import Criteria, FittedColumn, fitted_columns
from psoapps.inference.measurements import SIDE_WORDS
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.predictor import Predictor
from psoapps.ode.simulator import Simulator

_SAME_VALUE, _SAME_LIKELIHOOD = 1e-5, 0.01
_MOST_PARTS = 40  # The check takes the experiments in parts, and keeps those that end in time.
_FOR_NOISE = Limits(5_000)


@dataclass(frozen=True, kw_only=True)
class FitAnalysis:
    """The numbers of a fit, which hold no reference to the compiled model."""

    goal: str
    loss: str | None
    experiments: list[str]  # One empty name if the data are not divided.
    independent: list[str]
    is_curve: bool
    x_label: str
    t0: str | None  # The date or clock time from which t counts.
    noise_is_estimated: bool
    values: Vector
    columns: list[FittedColumn]
    curves: list[Curve]
    constraints: list[ConstraintState]
    criteria: Criteria
    checks: tuple[Check, ...]
    unchecked_experiments: int = 0  # The second simulation had no time for so many.
    diagnostics: list[Diagnostic]

    @property
    def chi2(self) -> float:
        return sum(float(z @ z) for z in (each.uncensored_residuals for each in self.columns))

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""
        return asdict(self.criteria) | {
            "chi2": self.chi2,
            "loss": self.loss,
            "noise": {c.name: {"type": c.noise.name, **c.noise_levels} for c in self.columns},
            "experiments": [name for name in dict.fromkeys(self.experiments) if name],
            **({"t0": self.t0} if self.t0 else {}),
        }

    @property
    def fitted_table(self) -> NamedColumns:
        """The columns of fitted.csv."""
        parts = [
            (
                each.experiments,
                *(each.independent.T if self.independent else [each.times]),
                np.full(len(each.values), each.name),
                each.values,
                each.fitted,
                each.values - each.fitted,
                each.residuals,
                SIDE_WORDS[each.sides.astype(int)],
            )
            for each in self.columns
        ]
        names = ["variable", "measured", "fitted", "residual", "standardized", "censored"]
        return self._table([*(self.independent or ["t"]), *names], parts)

    @property
    def curves_table(self) -> NamedColumns:
        """The columns of curves.csv."""
        parts = []
        for each in self.curves:
            kind, band = "observed" if each.observed else "state", each.band or (np.nan, np.nan)
            part = np.broadcast_arrays(each.experiment, each.x, each.name, kind, each.y, *band)
            parts.append(part)
        x = next(iter(self.independent), "t")
        return self._table([x, "variable", "kind", "fitted", "low", "high"], parts)

    def _table(self, names: Sequence[str], parts: Sequence[Sequence[Any]]) -> NamedColumns:
        """Stack parts whose first column numbers the experiments, and name those if they can be."""
        numbers, *rest = map(np.concatenate, zip(*parts, strict=True))
        first = [("experiment", np.array(self.experiments)[numbers])] if self.experiments[0] else []
        return [*first, *zip(names, rest, strict=True)]


def analyse_fit(fit: EstimationProblem, values: Vector, curves: list[Curve]) -> FitAnalysis:
    """Return all the numbers but the checks, which `with_second_simulation` adds."""
    predictions, [ending] = fit.likelihood.predictor(values[None])
    columns = fitted_columns(fit, values, predictions)
    log_likelihood = -float(fit.likelihood.of_predictions(predictions).value[0])
    estimated = fit.free_count(values) + fit.closed_form_sds
    return FitAnalysis(
        **described(fit, values, fit.goal),
        columns=columns,
        curves=curves,
        criteria=Criteria.of(fit.count, estimated, log_likelihood),
        checks=(),
        diagnostics=diagnostics(fit, columns, curves, steps=int(ending[2])),
    )


def with_second_simulation(
    analysis: FitAnalysis,
    fit: EstimationProblem,
    seconds: float,
    interruption: Interruption | None = None,
) -> tuple[FitAnalysis, float]:
    """Check the fit by SciPy's solvers, for at most so long. Also return the seconds taken."""
    from psoapps.ode.scipy_simulators import ReferenceSimulator  # It is slow to import.

    predictions = fit.likelihood.predictor(analysis.values[None]).arrays
    with stopwatch(lambda: None) as watch:
        reference = ReferenceSimulator(
            fit.model, Budget(None, seconds, watch.read, interruption).check_clock
        )
        again, covered = _simulated_again(fit, analysis.values, predictions, reference)
    unchecked = int(((fit.counts > 0) & ~covered).sum())
    checks = _checks(fit, predictions, again, covered)
    return replace(analysis, checks=checks, unchecked_experiments=unchecked), watch.read()


def described(fit: EstimationProblem, values: Vector, goal: str) -> dict[str, Any]:
    """Return the fields of an analysis that need no simulation."""
    return {
        "goal": goal,
        "loss": fit.loss,
        "experiments": [each.name for each in fit.model.experiments],
        "independent": list(fit.model.independent),
        "is_curve": fit.is_curve,
        "x_label": fit.provenance.x_label,
        "t0": None if fit.axis.kind == "numbers" else fit.axis.written(0),
        "noise_is_estimated": fit.noise_is_estimated,
        "values": values,
        "constraints": fit.constraints.at(values),
    }


def with_best_noise(fit: EstimationProblem, values: Vector) -> Vector:
    """Fill in the noise parameters, which are NaN in a user's point, by a search over them."""
    if not np.isnan(values).any():
        return values
    space = Space(
        variable if math.isnan(value) else Variable(variable.name, value, value)
        for variable, value in zip(fit.space.variables, values.tolist(), strict=True)
    )
    unconstrained = replace(fit, model=replace(fit.model, constraints=()))
    problem, rng = replace(unconstrained.problem(), space=space), np.random.default_rng(0)
    found = run(problem, Method(None, True), _FOR_NOISE, rng, Observer(), Interruption())
    return np.asarray(space.decode(found.best.point[None])[0])


def _simulated_again(
    fit: EstimationProblem, values: Vector, ours: list[Matrix], reference: Simulator
) -> tuple[list[Matrix], Mask]:
    """Simulate with the reference until its time is up, and mark the experiments that it covers.

    The predictions for the others stay ours.
    """
    predictor = fit.likelihood.predictor
    theirs, covered = [each.copy() for each in ours], fit.counts == 0
    with suppress(Stopped):
        if not fit.model.dynamic:
            return predictor.with_simulator(reference)(values[None]).arrays, fit.counts > 0
        measured = np.flatnonzero(~covered)
        for part in np.array_split(measured, min(len(measured), _MOST_PARTS)):
            rows = [np.isin(query.rows.experiments, part) for query in predictor.queries]
            wanted = [index for index, own in enumerate(rows) if own.any()]
            again = Predictor(reference, [predictor.queries[i].only(rows[i]) for i in wanted])
            for index, found in zip(wanted, again(values[None]).arrays, strict=True):
                theirs[index][..., rows[index]] = found
            covered[part] = True
    return theirs, covered & (fit.counts > 0)


def _checks(
    fit: EstimationProblem, ours: list[Matrix], theirs: list[Matrix], covered: Mask
) -> tuple[Check, ...]:
    """Compare with a second simulation. There are no checks if it has covered no experiment."""
    if not covered.any():
        return ()
    likelihood = fit.likelihood
    gaps = []
    for each, first, second in zip(fit.observations, ours, theirs, strict=True):
        with np.errstate(all="ignore"):
            gap = np.abs(each.means(first) - each.means(second))[0, 0]
        gap = np.nan_to_num(gap, nan=np.inf) / (1 if each.noise.model.logged else each.scale.size)
        row = int(np.where(each.data.sides == 0, gap, 0).argmax())
        gaps.append((gap[row], each.name, float(first[0, 0, 0, row]), float(second[0, 0, 0, row])))
    gap, name, reported, recomputed = max(gaps)
    before, after = (float(likelihood.of_predictions(each).value[0]) for each in (ours, theirs))
    # With exact data the objective is all integration error, and only the values can agree.
    agrees = bool(gap < _SAME_VALUE) or abs(before - after) < _SAME_LIKELIHOOD
    if fit.loss:
        before, after = (float(likelihood.squares(each).value[0]) for each in (ours, theirs))
    what, how = "Objective without the priors" if fit.priors else "Objective", "NumPy"
    if fit.model.states:
        how = "SciPy's LSODA" if fit.model.dynamic else "SciPy's secant method"
    if covered.sum() < (measured := np.count_nonzero(fit.counts)):
        how += f" in {covered.sum()} of {measured} experiments"
    return (
        Check(f"{what}, by {how}", before, after, agrees),
        Check(f"The fitted value that differs most, of {name}", reported, recomputed, agrees),
    )
