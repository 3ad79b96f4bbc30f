"""A planning task, and the simulations that turn it into a criterion."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Section
from psoapps.core.errors import InputError, RunError, listing, unknown
from psoapps.engine.budget import Budget, Stopped
from psoapps.inference.covariance import Covariance
from psoapps.inference.planning.candidates import Candidates, Outlook
from psoapps.inference.planning.criterion import Criterion, Whitened
from psoapps.inference.planning.knowledge import Knowledge
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.failures import failure_reason

_DRAWS = 48  # With more, the plan hardly changes.
_MOST_ENTRIES = 12_000_000  # Fewer draws are used if draws x candidates x parameters exceed this.


@dataclass(frozen=True, kw_only=True)
class PlanTask:
    name: str
    title: str
    axis: TimeAxis
    x_name: str  # The column of plan.csv that --times is for.
    knowledge: Knowledge
    candidates: Candidates
    count: int
    fresh: bool  # The data so far don't count.
    target: str | None
    settings: Mapping[str, object]
    warnings: Sequence[str]
    sections: Callable[[], list[Section]]  # Builds the report's description of the model.

    def __post_init__(self) -> None:
        known = self.knowledge
        if not known.free.any():
            raise InputError(f"{self.name} has no parameter to determine. Add one, or free one.")
        names = [*np.array(known.space.names)[known.free].tolist(), *known.simulator.model.derived]
        if self.target in known.space.names and self.target not in names:
            raise InputError(
                f"--for {self.target}: it is fixed, takes only set values, or belongs to the "
                f"noise, so a plan holds it as it is. Choose from {listing(names)}."
            )
        if self.target is not None and self.target not in names:
            raise InputError(f"--for: {unknown('quantity', self.target, names)}")

    def base(self, values: Vector) -> Matrix:
        """Return the root of the information that the new measurements add to."""
        return self.knowledge.prior_root(values) if self.fresh else self.knowledge.root(values)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What the candidates would teach, at the estimates and at draws around them."""

    task: PlanTask
    candidates: Candidates  # Those at which the model has a value.
    outlook: Outlook  # At the estimates.
    attainable: Covariance  # Its flat directions are those that no plan can determine.
    target: str | None  # None also if no plan can determine the task's.
    criterion: Criterion
    assumed_noise: Mapping[str, Mapping[str, float]]
    left_out: int  # The candidates at which the model has no value, and why not.
    why_left_out: str
    draws: int  # Those that are averaged over, besides the estimates.
    failed_draws: int
    cut_short: bool  # The time ran out before all draws were made.

    @classmethod
    def of(cls, task: PlanTask, rng: np.random.Generator, budget: Budget) -> "Survey":
        known, values = task.knowledge, task.knowledge.values
        assumed = {} if known.fit else _assumed_noise(task.candidates, values)
        offered = task.candidates.with_levels(known.noise_levels | assumed)
        outlook = _outlook(known, offered, values)
        usable = np.asarray(np.isfinite(outlook.roots).all(axis=1))
        why = "" if usable.all() else _why_undefined(task, offered, outlook)
        if not usable.any() or len(outlook.failures) == len(offered.arms):
            raise RunError(f"the simulation failed: {why}.")
        candidates = offered.only(usable)
        outlook = Outlook(
            outlook.roots[usable], outlook.means[usable], outlook.censored[usable], []
        )
        if not (outlook.roots**2).any():
            raise InputError(
                "no measurement on offer depends on the parameters, so none would teach anything. "
                "Check --times, any doses and limits of detection, and the parameters' values."
            )
        base = task.base(values)
        if lost := known.out_of_reach(_usual(task, values, base, outlook.roots)):
            task = replace(task, knowledge=(known := replace(known, set_aside=lost)))
        attainable, target = _usual(task, values, base, outlook.roots), task.target
        if target and not 0 < attainable.error(known.quantities(values)[target][1]) < math.inf:
            target = None
        whitened = [_whitened(task, values, outlook.roots, target)]
        failed, cut_short = 0, True
        with suppress(Stopped):
            draws, failed = known.draws(min(_DRAWS, _MOST_ENTRIES // outlook.roots.size), rng)
            for each in draws:
                budget.check_clock()
                roots = _outlook(known, candidates, each).roots
                if np.isfinite(roots).all() and _is_usable(
                    found := _whitened(task, each, roots, target)
                ):
                    whitened.append(found)
                else:
                    failed += 1
            cut_short = False
        return cls(
            task=task,
            candidates=candidates,
            outlook=outlook,
            attainable=attainable,
            target=target,
            criterion=Criterion.of(whitened),
            assumed_noise=assumed,
            left_out=int((~usable).sum()),
            why_left_out=why,
            draws=len(whitened) - 1,
            failed_draws=failed,
            cut_short=cut_short,
        )


def _assumed_noise(candidates: Candidates, values: Vector) -> dict[str, dict[str, float]]:
    arm = candidates.arms[0]
    pairs = zip(arm.assays, candidates.peaks(values), strict=True)
    levels = {each.name: each.assumed_levels(arm.model.graph, peak) for each, peak in pairs}
    return {name: own for name, own in levels.items() if own}


def _outlook(known: Knowledge, candidates: Candidates, values: Vector) -> Outlook:
    found = candidates.outlook(values, known.factors(values))
    return found._replace(roots=found.roots / math.sqrt(known.inflation))


def _why_undefined(task: PlanTask, candidates: Candidates, outlook: Outlook) -> str:
    if outlook.failures:
        arm, ending = outlook.failures[0]
        values = task.knowledge.values[: len(arm.model.parameters)]
        why = failure_reason(arm.model, task.axis, values, ending)
    else:
        first = np.isfinite(outlook.roots).all(axis=1).argmin()
        arm = candidates.arms[candidates.arm[first]]
        name, where = arm.assays[candidates.assay[first]].name, f"{candidates.x[first]:.10g}"
        why = f"at {task.x_name} = {where}, {name} or its gradient is NaN or infinite"
    varied = listing(f"{name} = {x:.10g}" for name, x in arm.varied.items())
    return f"with {varied}, {why}" if varied else why


def _usual(task: PlanTask, values: Vector, base: Matrix, roots: Matrix) -> Covariance:
    """Return the covariance after a plan that shares its measurements among all candidates."""
    return task.knowledge.covariance(values, base, roots * math.sqrt(task.count / len(roots)))


def _whitened(task: PlanTask, values: Vector, roots: Matrix, target: str | None) -> Whitened:
    base = task.base(values)
    spread = _usual(task, values, base, roots).spread
    gradient = spread @ task.knowledge.quantities(values)[target][1] if target else None
    lengths = np.abs(np.diagonal(np.asarray(np.linalg.qr(spread.T, mode="r"))))
    volume = 2 * float(np.log(np.maximum(lengths, 1e-300)).sum())
    return Whitened(base @ spread.T, roots @ spread.T, gradient, volume)


def _is_usable(draw: Whitened) -> bool:
    return draw.target is None or bool(0 < draw.target @ draw.target < math.inf)
