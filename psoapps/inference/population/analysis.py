"""Every number that is reported of a population fit, but for its uncertainty."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, NamedColumns, Vector
from psoapps.core.blocks import Check
from psoapps.engine.budget import Budget, Stopped
from psoapps.inference.analysis import FitAnalysis, described
from psoapps.inference.curves import Curve, drawn_grid, has_curve
from psoapps.inference.diagnostics import residual_diagnostics
from psoapps.inference.failures import impossible_value
from psoapps.inference.goodness import Criteria, FittedColumn, fitted_columns
from psoapps.inference.population.likelihood import BlockState, MarginalLikelihood
from psoapps.inference.population.modes import precision
from psoapps.inference.population.predictive import (
    TRIALS,
    PredictiveCheck,
    conditional_residuals,
    correlation_with,
    outlying_subjects,
)
from psoapps.inference.population.problem import Population
from psoapps.inference.population.quadrature import times
from psoapps.inference.population.search import SamplingCheck
from psoapps.inference.population.starts import spread_evenly
from psoapps.inference.population.subjects import SubjectBlock, subjects_of
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.predictor import Predictor
from psoapps.ode.scipy_simulators import ReferenceSimulator

MOST_CURVES, _CURVE_POINTS = 240, 61  # Curves are traced for so many subjects.
_RESIMULATED, _SAME_VALUE = 3, 1e-4  # So many subjects are simulated again, to this precision.
_OFTEN_FAILING = 0.02  # A subject is named if the model fails at this share of its likely values.
_MOST_FAILURES_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class PopulationAnalysis(FitAnalysis):
    """Its columns have each subject's own fit. Each curve has the typical one as its `others`."""

    subjects: list[str]
    effects: list[str]
    etas: Matrix  # Each subject's most likely random effects.
    individuals: Matrix  # The parameters that those give.
    shrinkage: Vector
    covariates: Mapping[str, Any]  # An array for each, with an entry for each subject.
    relations: dict[tuple[str, str], float]  # The correlation of each effect with each covariate.
    typical_fitted: list[Vector]  # For each column, the prediction without random effects.
    cwres: list[Vector]
    predictive_checks: list[PredictiveCheck]
    ofv: float  # -2 log-likelihood, less the normal density's constant as in NONMEM.
    focei_ofv: float  # The same, as NONMEM's FOCE with interaction approximates it.
    failures: list[str]  # Why the model often fails for some subjects.
    failing_subjects: int
    impossible: str | None  # Where the fit gives no chance at all to what was measured.
    silent_subjects: list[str]  # The model gives them 0 throughout, and the data don't.
    outlying_subjects: list[str]  # Their effects lie far beyond those of the others.

    @property
    def fitted_table(self) -> NamedColumns:
        more = {"population": self.typical_fitted, "cwres": self.cwres}
        return [*super().fitted_table, *((name, np.concatenate(x)) for name, x in more.items())]

    @property
    def population_details(self) -> dict[str, Any]:
        """The entries that this adds to `details.population` in result.json."""
        return {
            "shrinkage": dict(zip(self.effects, self.shrinkage.tolist(), strict=True)),
            "subjects": len(self.subjects),
            "ofv": self.ofv,
            "focei_ofv": self.focei_ofv,
        }

    @property
    def individuals_table(self) -> NamedColumns:
        """The columns of individuals.csv."""
        own = zip(self.effects, self.individuals.T, strict=True)
        return [("experiment", np.array(self.subjects)), *own]


def analyse_population(
    likelihood: MarginalLikelihood,
    values: Vector,
    sampling: SamplingCheck | None,
    covariates: Mapping[str, Any],
) -> PopulationAnalysis:
    """Analyse a fit at these values. Its checks still lack the `second_simulation`."""
    problem, fit, effects = likelihood.problem, likelihood.problem.fit, likelihood.problem.effects
    population, sds = problem.population(values), problem.parts(values)[1]
    typical, loadings, random = population.typical, population.loadings, effects.parameters
    least = sampling.quadrature if sampling else float(likelihood.by_subject(values).sum())
    likelihood.adapt(values, precisely=True)
    modes = likelihood.modes
    u = np.asarray(np.linalg.solve(loadings, modes.etas.T).T, float)
    precisions = precision(modes.information[:, random[:, None], random], loadings)
    volumes = np.linalg.slogdet(precisions).logabsdet

    own = _by_column(likelihood, lambda s: s.block.predictions(typical, s.modes.etas[None]))
    columns = fitted_columns(fit, typical, own)
    plain = _by_column(likelihood, lambda s: s.block.predictions(typical, 0 * s.modes.etas[None]))
    typical_fitted = [each[0, 0, 0] for each in plain]
    trials = _by_column(likelihood, lambda state: _trials(state, population))
    normal_values = sum(int((c.sides == 0).sum()) for c in columns if not c.noise.counts)
    constant = normal_values * math.log(2 * math.pi)
    estimated = fit.free_count(typical) + len(effects) + len(effects.pairs)
    failing = np.flatnonzero(sampling.failed > _OFTEN_FAILING).tolist() if sampling else []
    return PopulationAnalysis(
        **described(fit, typical, problem.goal),
        columns=columns,
        curves=list(_curves(likelihood, typical)),
        criteria=Criteria.of(fit.count, estimated, -least),
        checks=_sampling_check(sampling),
        diagnostics=[
            found
            for pair in zip(fit.observations, columns, strict=True)
            if len(pair[1].uncensored_residuals) > 3
            for found in islice(residual_diagnostics(*pair, pooled=False), 1)
        ],
        subjects=problem.subjects,
        effects=effects.names,
        etas=modes.etas,
        individuals=effects.individual_values(typical, modes.etas)[:, random],
        shrinkage=1 - modes.etas.std(axis=0) / sds,
        covariates=covariates,
        relations={
            (effect, name): correlation_with(etas, own)
            for effect, etas in zip(effects.names, modes.etas.T, strict=True)
            for name, own in covariates.items()
        },
        typical_fitted=typical_fitted,
        cwres=_cwres(likelihood, population, columns, u),
        predictive_checks=[
            PredictiveCheck.of(*each)
            for each in zip(columns, typical_fitted, trials, strict=True)
            if np.isfinite(each[0].x).all() and np.isfinite(each[2]).any()
        ],
        ofv=2 * least - constant,
        focei_ofv=float(2 * modes.value.sum() + (u**2).sum() + volumes.sum()) - constant,
        failures=[_why(likelihood, population, each) for each in failing[:_MOST_FAILURES_NAMED]],
        failing_subjects=len(failing),
        impossible=impossible_value(fit, own),
        silent_subjects=_silent_subjects(fit, columns),
        outlying_subjects=[problem.subjects[i] for i in outlying_subjects(modes.etas, sds)],
    )


def _silent_subjects(fit: EstimationProblem, columns: Sequence[FittedColumn]) -> list[str]:
    names, owners = subjects_of(fit.model)
    silent = np.zeros(len(names), dtype=bool)
    for each in columns:
        high = (each.sides == 0) & (each.values > np.median(np.abs(each.values)))
        predicted, seen = (
            np.bincount(owners[each.experiments], x, len(names)) for x in (each.fitted != 0, high)
        )
        silent |= (predicted == 0) & (seen > 0)
    return [names[index] for index in np.flatnonzero(silent)]


def _by_column(
    likelihood: MarginalLikelihood, work: Callable[[BlockState], Sequence[Matrix]]
) -> list[Matrix]:
    """Join the blocks' arrays, whose last axis is an observation's rows, into the whole fit's."""
    observations, whole = likelihood.problem.fit.observations, dict[int, Matrix]()
    for state, arrays in zip(likelihood.states, likelihood.each(work), strict=True):
        for (column, rows), array in zip(state.block.rows, arrays, strict=True):
            if column not in whole:
                whole[column] = np.empty((*array.shape[:-1], len(observations[column].data)))
            whole[column][..., rows] = array
    return [whole[column] for column in range(len(observations))]


@np.errstate(all="ignore")
def _trials(state: BlockState, population: Population) -> list[Matrix]:
    """Return each observation's values in simulated trials of new subjects with the same design."""
    block, rng, found = state.block, state.rng, []
    etas = rng.standard_normal((TRIALS, *state.modes.etas.shape)) @ population.loadings.T
    for each, own in zip(
        block.observations, block.predictions(population.typical, etas), strict=True
    ):
        drawn = each.noise.model.draw(each.means(own)[:, 0], own[:, 0, 1], rng)
        found.append(np.exp(drawn) if each.noise.model.logged else drawn)
    return found


@np.errstate(all="ignore")  # A censored row has no residual, and may have no sd.
def _cwres(
    likelihood: MarginalLikelihood,
    population: Population,
    columns: Sequence[FittedColumn],
    u: Matrix,
) -> list[Vector]:
    layers = _by_column(likelihood, lambda s: s.block.by_effects(population.typical, s.modes.etas))
    by_u = np.vstack([(own[1:] / c.sds).T for own, c in zip(layers, columns, strict=True)])
    errors, experiments = np.hstack([(each.residuals, each.experiments) for each in columns])
    subjects = subjects_of(likelihood.problem.fit.model)[1][experiments.astype(np.int64)]
    found = conditional_residuals(errors, by_u @ population.loadings, u, subjects)
    return np.split(found, np.cumsum([len(each.values) for each in columns])[:-1])


def _curves(likelihood: MarginalLikelihood, typical: Vector) -> Iterator[Curve]:
    for state in likelihood.states:
        block, model, queries, names = state.block, state.block.model, [], []
        for number, experiment in enumerate(block.experiments.tolist()):
            seen = [each for each in block.observations if has_curve(model, each, number)]
            if seen and len(model.independent) < 2 and block.subject_of(number) < MOST_CURVES:
                x = drawn_grid(model, seen, number, fewest=_CURVE_POINTS)
                t0 = model.experiments[number].t0
                queries += [
                    o.query_at(model, number, x[x >= t0 + o.period] if o.period else x)
                    for o in seen
                ]
                names += [(each.name, experiment) for each in seen]
        if not queries:
            continue
        inputs = block.inputs(typical, np.array([state.modes.etas, 0 * state.modes.etas]))
        answers = Predictor(block.simulator, queries).at_inputs(inputs).arrays
        for (name, experiment), query, answer in zip(names, queries, answers, strict=True):
            x = query.rows.columns[:, 0] if model.independent else query.rows.times
            yield Curve(name, True, experiment, x, answer[0, 0, 0], None, [answer[1, 0, 0]])


def _sampling_check(sampling: SamplingCheck | None) -> tuple[Check, ...]:
    if sampling is None:
        return ()
    how = f"by importance sampling, with a standard error of {sampling.error:.2g}"
    return (Check(f"Negative log-likelihood, {how}", *sampling[:2], sampling.agrees),)


def second_simulation(
    fit: EstimationProblem, found: PopulationAnalysis, budget: Budget
) -> list[Check]:
    """Simulate some subjects again, with SciPy and NumPy alone, unless the budget ends that."""
    chosen = spread_evenly(len(found.subjects), _RESIMULATED)
    reference = ReferenceSimulator(fit.model, budget.check_clock)
    block = SubjectBlock(fit, chosen, subjects_of(fit.model)[1], reference)
    try:
        theirs = block.predictions(found.values, found.etas[None, chosen])
    except Stopped:
        return []
    gaps = []
    for each, (column, rows), again in zip(block.observations, block.rows, theirs, strict=True):
        first, second = found.columns[column].fitted[rows], again[0, 0, 0]
        sizes = np.maximum(np.abs(first), 0 if each.noise.model.logged else each.scale.size)
        gap = np.nan_to_num(
            np.abs(first - second) / np.maximum(sizes, each.scale.least_mean), nan=np.inf
        )
        row = int(np.where(each.data.sides == 0, gap, 0).argmax())
        gaps.append((gap[row], each.name, float(first[row]), float(second[row])))
    gap, name, reported, recomputed = max(gaps)
    how = "SciPy" if fit.model.states else "NumPy"
    what = f"The fitted value of {name} that differs most by {how}, in {len(chosen)} subjects"
    return [Check(what, reported, recomputed, bool(gap < _SAME_VALUE))]


def _why(likelihood: MarginalLikelihood, population: Population, subject: int) -> str:
    """Name a subject with the cause, from the draw nearest its mode at which the model fails."""
    state = next(each for each in likelihood.states if subject in each.block.subjects)
    block, row = state.block, int(np.searchsorted(state.block.subjects, subject))
    gaussian = state.modes.gaussian(population, block.effects.parameters)
    z = state.rng.standard_normal((TRIALS, *gaussian.mean.shape))
    etas = (gaussian.mean + times(gaussian.factor, z)) @ population.loadings.T
    failed = np.isinf(block.likelihoods(population.typical, etas, False).value[:, row])
    return block.why_it_fails(population.typical, row, etas[failed.argmax(), row])
