"""Standard errors, profile intervals, twin optima and the 95% region of one fit."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtri, fdtri
from threadpoolctl import threadpool_limits

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.insight.allowance import Allowance, UnaffordableError
from psoapps.engine.refiners.newton_hops import descend_from
from psoapps.engine.uncertainty.covariance import Covariance
from psoapps.engine.uncertainty.profiles import RISE_PER_STEP, Arm, Quantities, Station, follow
from psoapps.engine.uncertainty.region import furthest_points
from psoapps.engine.uncertainty.ties import break_ties

LEVEL = 0.95
_NOTICEABLE = 0.05  # In log-likelihood.
_MOST_FRESH_STARTS = 4


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A fit. Slopes are by the values."""

    problem: Problem
    count: int  # Of measurements and priors.
    noise_is_estimated: bool
    information: Callable[[Vector], Matrix]  # Fisher's.
    derived_names: Sequence[str]
    derived: Callable[[Matrix], Matrix]  # Gives (point, value and then slope, quantity).
    curve_slopes: Callable[[Vector], Matrix]  # Rows are places along the curves that get a band.
    swings: Callable[[Matrix], Vector]  # How far the curves travel up and down, for each point.


@dataclass(frozen=True, kw_only=True)
class Estimate:
    name: str
    value: float
    variable: int | None  # None for a derived quantity.
    error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)  # NaN for an end that is open or unknown.
    identifiable: bool | None = None
    at_bound: bool = False
    profile: Sequence[tuple[float, float]] = ()  # Values and their deviances.


@dataclass
class Findings:
    values: Vector
    threshold: float  # Of the deviance; NaN if there are too few measurements.
    estimates: list[Estimate] = field(default_factory=list)
    covariance: Covariance | None = None
    twins: list[tuple[Vector, float]] = field(default_factory=list)  # Values and deviance.
    region: Matrix | None = None
    improved: bool = False  # The values are better than those that were given.
    short_by: float = 0.0  # The log-likelihood that they fall short of an optimum by.
    finished: bool = False


def deviance_threshold(count: int, parameters: int, noise_is_estimated: bool) -> float:
    """Chi-squared holds for known noise. An estimated level needs F, most of all with few data."""
    if not noise_is_estimated:
        return float(chdtri(1, 1 - LEVEL))
    spare = count - parameters
    return count * math.log1p(fdtri(1, spare, LEVEL) / spare) if spare > 0 else math.nan


def study(
    subject: Subject,
    point: Vector,
    rivals: Sequence[Vector],
    allowance: Allowance,
    may_improve: bool,
) -> Findings:
    """What was found before the allowance ran out."""
    work = _Study(subject, point)
    with (
        suppress(UnaffordableError),
        threadpool_limits(1, "blas"),
        allowance.search(subject.problem) as evaluator,
    ):
        work.run(evaluator, rivals, may_improve)
    return work.findings


class _Study:
    def __init__(self, subject: Subject, point: Vector) -> None:
        self._subject, self._space = subject, subject.problem.space
        self._own = [i for i, variable in enumerate(self._space.variables) if not variable.internal]
        self._spare = subject.count - int(self._space.movable[self._own].sum())
        self._threshold = deviance_threshold(
            subject.count, subject.count - self._spare, subject.noise_is_estimated
        )
        self._quantities = _quantities(subject, self._own)
        self._move_to(point)

    def _move_to(self, point: Vector, improved: bool = False) -> None:
        space, box = self._space, self._space.box
        self._point, values = point, space.decode(point[None])[0]
        near = 1e-10 * np.where(space.log, 1, np.minimum(box.width, np.abs(point)))
        self._at_bound = space.movable & ((point <= box.lower + near) | (point >= box.upper - near))
        estimates = [
            Estimate(
                name=space.names[i],
                value=float(values[i]),
                variable=i,
                at_bound=bool(self._at_bound[i]),
            )
            for i in self._own
        ]
        derived = self._quantities(point[None])[0][0, len(self._own) :].tolist()
        named = zip(self._subject.derived_names, derived, strict=True)
        estimates += [Estimate(name=name, value=value, variable=None) for name, value in named]
        self.findings = Findings(values, self._threshold, estimates, improved=improved)

    def run(self, evaluator: Evaluator, rivals: Sequence[Vector], may_improve: bool) -> None:
        if rivals:
            chosen, rivals = break_ties(evaluator, self._point, rivals, self._subject.swings)
            self._move_to(chosen)
        for _ in range(_MOST_FRESH_STARTS):
            least = float(evaluator.scores(self._point[None])[0])
            descend_from(evaluator, evaluator.best.point[None], careful=True)
            if evaluator.best.score < least - _NOTICEABLE:
                if not may_improve:
                    self.findings.short_by = least - evaluator.best.score
                    return
                self._move_to(evaluator.best.point, improved=True)
                least = evaluator.best.score
            if math.isnan(self._threshold):
                self.findings.estimates = [
                    replace(e, identifiable=False) for e in self.findings.estimates
                ]
                self.findings.finished = True
                return
            arms = self._errors()
            follow(evaluator, arms, self._quantities, least, self._threshold)
            if evaluator.best.score >= least - _NOTICEABLE:
                self._conclude(arms)
                self._find_twins(evaluator, rivals, least)
                self._span_region(evaluator, arms, least)
                return

    def _errors(self) -> list[Arm]:
        """Fill in the standard errors, and return the arms that they size the first steps of."""
        space, point, findings = self._space, self._point, self.findings
        stretch = np.where(space.log, findings.values, 1)
        information = self._subject.information(findings.values) * np.outer(stretch, stretch)
        information = np.nan_to_num(information, posinf=0, neginf=0)
        real = space.movable & ~space.discrete
        inflation = self._subject.count / self._spare if self._subject.noise_is_estimated else 1.0
        findings.covariance = Covariance.of(information, real & ~self._at_bound, inflation)
        [centres], [slopes] = self._quantities(point[None])
        arms = []
        for index, estimate in enumerate(findings.estimates):
            if not (slopes[index, real].any() and math.isfinite(estimate.value)):
                continue
            error, own = findings.covariance.error(slopes[index]), estimate.variable
            logged = own is not None and bool(space.log[own])
            if not estimate.at_bound:
                shown = error * estimate.value if logged else error
                findings.estimates[index] = replace(estimate, error=shown)
            alone = float(np.abs(slopes[index]) @ findings.covariance.scale)
            step = RISE_PER_STEP * math.sqrt(self._threshold) * (error or alone)
            longest = 2.3 if logged else math.inf if own is None else space.box.width[own] / 5
            step = min(step, 0.5 if logged else max(0.5 * abs(centres[index]), alone), longest)
            first = Station(centres[index], 0.0, point)
            arms += [Arm(index, sign, step, longest, [first]) for sign in (-1, 1)]
        return arms

    def _conclude(self, arms: Sequence[Arm]) -> None:
        space, estimates = self._space, self.findings.estimates
        for pair in zip(arms[::2], arms[1::2], strict=True):
            estimate = estimates[pair[0].index]
            logged = estimate.variable is not None and space.log[estimate.variable]
            shown = math.exp if logged else float
            low, high = (shown(arm.end) if arm.verdict == "closed" else math.nan for arm in pair)
            verdicts = {arm.verdict for arm in pair}
            is_known = "open" in verdicts or verdicts == {"closed"}
            stations = {station[:2] for arm in pair for station in arm.inside}
            estimates[pair[0].index] = replace(
                estimate,
                interval=(low, high),
                identifiable=("open" not in verdicts) if is_known else None,
                profile=[(shown(x), height**2 * self._threshold) for x, height in sorted(stations)],
            )
        self.findings.finished = True

    def _find_twins(self, evaluator: Evaluator, rivals: Sequence[Vector], least: float) -> None:
        space, findings = self._space, self.findings
        intervals = np.array(
            [estimate.interval for estimate in findings.estimates[: len(self._own)]]
        )
        kept: list[Vector] = []
        scores = evaluator.scores(np.array(rivals)) if rivals else np.empty(0)
        for rival, score in zip(rivals, scores, strict=True):
            values, deviance = space.decode(rival[None])[0], max(2 * (score - least), 0.0)
            beyond = (values[self._own] < intervals[:, 0]) | (values[self._own] > intervals[:, 1])
            # Along a flat valley one twin comes in many copies, which agree where it matters.
            widths = (intervals[:, 1] - intervals[:, 0])[beyond]
            copies = (np.abs(values - other)[self._own][beyond] < widths / 4 for other in kept)
            if deviance < 0.95 * self._threshold and beyond.any() and not any(map(np.all, copies)):
                findings.twins.append((values, float(deviance)))
                kept.append(values)

    def _span_region(self, evaluator: Evaluator, arms: Sequence[Arm], least: float) -> None:
        space, findings = self._space, self.findings
        assert findings.covariance is not None
        stretch = np.where(space.log, findings.values, 1)
        slopes = self._subject.curve_slopes(findings.values) * stretch
        edge = furthest_points(
            evaluator, self._point, least, self._threshold, findings.covariance, slopes
        )
        along = [station.point for arm in arms for station in arm.inside[:0:-2]]
        findings.region = space.decode(np.vstack([edge, *along]))


def _quantities(subject: Subject, own: list[int]) -> Quantities:
    """The parameters' coordinates, and then the derived quantities."""
    space = subject.problem.space
    axes = np.eye(len(space))[own]

    def quantities(points: Matrix) -> tuple[Matrix, Matrix]:
        slopes = np.broadcast_to(axes, (len(points), *axes.shape))
        if not subject.derived_names:
            return points[:, own], slopes
        values = space.decode(points)
        derived = subject.derived(values)
        by_coordinate = derived[:, 1:].mT * np.where(space.log, values, 1)[:, None]
        return np.hstack([points[:, own], derived[:, 0]]), np.hstack([slopes, by_coordinate])

    return quantities
