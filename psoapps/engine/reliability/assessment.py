"""How one design fares under its scatter: each rule's chance of failure, and its objectives."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.estimate import IntervalEstimate
from psoapps.engine.reliability.design_points import EDGE, design_points, worst_points
from psoapps.engine.reliability.responses import Responses
from psoapps.engine.reliability.sampling import ImportanceMixture, WeightedSample

UNKNOWN_CHANCE = IntervalEstimate(0.5, 0.0, 1.0)
_ROUNDING, _ROUNDING_IN_SPREADS = 1e-9, 1e-6
COMMON = 0.1  # A failure that is this likely needs no design point to be found.
# Shares of the samples: for a pilot that looks for further modes, and for starts of design points.
_PILOT_SHARE, _TRIES_SHARE, _FEWEST_TRIES, _MOST_TRIES = 0.1, 0.02, 4, 500
_MOST_CENTRES, _SHARE_IF_FAR = 200, 0.05  # A rule that is far from failing gets fewer samples.
_HEAVY, _MOST_FURTHER = 20, 3  # A failure this many times heavier than its centre is another mode.
_SHOWN = 20_000  # So many samples are kept for histograms and spreads.
# A surrogate is too rough if it errs by this share of the spread, unless a limit is so many errors
# away.
_ROUGH, _FAR_FROM_A_LIMIT = 0.5, 10
_CORNERS_SHARE = 0.05  # A worst case is also sought at corners, as many as this share of samples.


@dataclass(frozen=True)
class Assessment:
    """Arrays have an entry for each response."""

    design: Vector
    nominal: Vector
    levels: Vector  # What each is judged by: its quantile, its mean or its nominal value.
    own_levels: Vector  # The same, with each end of a range taken alone.
    aims: Vector  # The same, for a design that a larger sample should go on to confirm.
    spreads: Vector
    points: dict[int, Vector]  # The design point or worst point of each that has one.
    failures: list[IntervalEstimate]  # The chance of each rule's failure.
    joint_failures: list[IntervalEstimate]  # For an end of a range, that of either end.
    any_failure: IntervalEstimate
    any_asked_failure: IntervalEstimate  # The same, among the rules that have a reliability.
    objectives: list[IntervalEstimate]  # They have the user's sign.
    samples: int
    plain_samples: int
    exact: bool
    undefined: float  # The share of samples in which some formula gave no number.
    shown: Matrix  # The responses at some of the plain samples.
    signs: Vector  # These turn the objectives' responses back into the user's own.

    @property
    def varies(self) -> Mask:
        return np.asarray(self.spreads > 1e-10 * np.abs(np.nan_to_num(self.nominal)))

    @cached_property
    def stepped(self) -> Mask:
        """Which responses take few values, as pass or fail does, and so have no gradient."""
        ordered = np.sort(self.shown, axis=0)
        distinct = 1 + (ordered[1:] > ordered[:-1]).sum(axis=0)
        return np.asarray((distinct <= max(len(self.shown) // 10, 2)) & (not self.exact))

    @property
    def rounding(self) -> Vector:
        return _rounding(self.spreads)

    def histogram(self, response: int, bins: int) -> tuple[Vector, Vector]:
        """Return the middles of the bins and the density, without the outermost samples."""
        values = self.shown[np.isfinite(self.shown[:, response]), response]
        low, high = np.quantile(values, [0.001, 0.999]) if len(values) else (0, 1)
        bins = min(bins, int(len(values) ** 0.5) + 2)
        density, edges = np.histogram(values, bins, (low, high + 1e-9 * abs(high)), density=True)
        return (edges[1:] + edges[:-1]) / 2, density

    def contradicted_by(self, nominal: Vector, tails: Vector) -> "Assessment":
        """Take in a real run at nominal values, if it fails or misses a rule that a model met."""
        rules, nominal = len(self.failures), np.where(np.isnan(nominal), -np.inf, nominal)
        missed = (nominal < -1e-6) & (self.nominal >= -1e-6) & ~(tails >= 0.5)
        missed[rules:] = False
        own, joint = (
            [UNKNOWN_CHANCE if miss else each for each, miss in zip(chances, missed, strict=False)]
            for chances in (self.failures, self.joint_failures)
        )
        levels, own_levels = (np.where(missed, nominal, x) for x in (self.levels, self.own_levels))
        changed = replace(
            self, levels=levels, own_levels=own_levels, failures=own, joint_failures=joint
        )
        return (
            replace(changed, any_failure=UNKNOWN_CHANCE, any_asked_failure=UNKNOWN_CHANCE)
            if missed.any()
            else self
        )

    def confirms(self, tails: Vector) -> Mask:
        """Return which rules hold as asked, at the end of the interval that is against them."""
        highs = np.array([each.high for each in self.joint_failures])
        tails, levels = tails[: len(highs)], self.levels[: len(highs)]
        return np.asarray(np.where(tails > 0, highs <= tails + 1e-12, levels >= -1e-6))


@np.errstate(all="ignore")
def assess(
    responses: Responses,
    design: Vector,
    count: int,
    rng: np.random.Generator,
    tails: Vector | None = None,
    check_count: int | None = None,
    errors: Vector | None = None,
) -> Assessment:
    """Assess a design from about `count` samples.

    The `aims` allow for the error of this sample, and of a later one of `check_count`. `errors`
    are those that a surrogate may make in each response, and widen the intervals.
    """
    tails = responses.tails if tails is None else tails
    errors = np.zeros(len(tails)) if errors is None else errors
    before, [nominal] = responses.budget.spent, responses.paid(design[None])
    points: dict[int, Vector] = {}
    unseen: dict[int, float] = {}
    if (sample := WeightedSample.of_all_cases(responses.uncertainty, count)) is None:
        mixture, owners = _mixture(responses, design, nominal, tails, count, rng)
        left = max(count - (responses.budget.spent - before), count // 4)
        sample = mixture.sample(
            min(left, responses.budget.remaining) if responses.calls_code else left, rng
        )
        for owner, centre, mass in reversed(
            list(zip(owners, mixture.centres, sample.masses_at_centres, strict=True))
        ):
            points[owner], unseen[owner] = centre, max(mass, unseen.get(owner, 0.0))
    seen = responses.at(design, sample.u)
    seen[:, responses.equalities] = -np.abs(nominal[responses.equalities])  # None survives scatter.
    levels, joint = nominal.copy(), responses.joint(seen)
    levels[responses.equalities] = -np.abs(nominal[responses.equalities])
    aims, intervals = levels.copy(), {}
    for k in np.flatnonzero(tails > 0).tolist():
        levels[k], error = sample.quantile(joint[:, k], tails[k])
        later = error * math.sqrt(count / (check_count or math.inf))
        caution = 2 * later + 2 * math.hypot(error, later) if k < responses.rules else 0.0
        aims[k] = (
            sample.quantile(joint[:, k], tails[k] / (1 + caution))[0] if caution else levels[k]
        )
        if k >= responses.rules:
            chances = tails[k] * np.exp([-1.96 * error, 1.96 * error])
            intervals[k] = [sample.quantile(joint[:, k], each)[0] for each in chances]
    if len(worst := np.flatnonzero(tails == 0)):
        found = _worst(responses, design, worst, sample, seen, rng)
        levels[worst] = aims[worst] = np.nan_to_num(
            responses.at(design, found)[:, worst].diagonal(), nan=-np.inf
        )
        points |= dict(zip(worst.tolist(), found, strict=True))
    objectives = []
    for k, sign in enumerate(responses.signs, responses.rules):
        if np.isnan(tails[k]):
            levels[k], *intervals[k] = sample.mean(seen[:, k])
            aims[k] = levels[k]
        low, high = intervals.get(k, [levels[k]] * 2)
        ends = sorted([float(sign * (low - errors[k])), float(sign * (high + errors[k]))])
        objectives.append(IntervalEstimate(float(sign * levels[k]), *ends))

    plain = seen[: sample.plain]
    spreads = _spreads(np.where(np.isfinite(plain), plain, nominal))
    rounding = _rounding(spreads)

    def chance(slacks: Matrix, rules: list[int], mass: float | None) -> IntervalEstimate:
        def failing(side: float) -> Mask:
            least = np.where(responses.equalities, -1e-6, side * errors - rounding)[rules]
            return np.asarray(~(slacks[:, rules] >= least).all(axis=1))

        found = sample.chance(failing(0), mass)
        # A model that errs by much of the scatter itself says nothing of a tail.
        near = levels[rules] < _FAR_FROM_A_LIMIT * errors[rules]
        tolerated = _ROUGH * _spreads(slacks[: sample.plain, rules]) + rounding[rules]
        if (near & (errors[rules] > tolerated)).any():
            return IntervalEstimate(found.value, 0.0, 1.0)
        if not errors[rules].any():
            return found
        return IntervalEstimate(
            found.value, sample.chance(failing(-1)).low, sample.chance(failing(1), mass).high
        )

    def any_of(rules: list[int]) -> IntervalEstimate:
        aimed = rules and all(k in unseen for k in rules)
        return chance(seen, rules, max(unseen[k] for k in rules) if aimed else None)

    rules, own_levels = list(range(responses.rules)), levels.copy()
    for k in np.flatnonzero((responses.partners != np.arange(len(tails))) & (tails > 0)).tolist():
        own_levels[k] = sample.quantile(np.nan_to_num(seen[:, k], nan=-np.inf), tails[k])[0]
    failures = [chance(seen, [k], unseen.get(k)) for k in rules]
    return Assessment(
        design=design,
        nominal=nominal,
        levels=levels,
        own_levels=own_levels,
        aims=aims - errors * (responses.is_rule & ~responses.equalities),
        spreads=spreads,
        points=points,
        failures=failures,
        joint_failures=[
            failures[k] if other == k else chance(seen, [k, other], unseen.get(k))
            for k, other in enumerate(responses.partners[rules].tolist())
        ],
        any_failure=any_of(rules),
        any_asked_failure=any_of([k for k in rules if not np.isnan(tails[k])]),
        objectives=objectives,
        samples=len(seen),
        plain_samples=sample.plain,
        exact=sample.exact,
        undefined=float((~np.isfinite(plain)).any(axis=1).mean()),
        shown=plain[:: 1 + len(plain) // _SHOWN].copy(),
        signs=responses.signs,
    )


def _rounding(spreads: Vector) -> Vector:
    """Return how far below 0 a slack is no failure. It is less for one in tiny units."""
    return np.where(spreads > 0, np.minimum(_ROUNDING_IN_SPREADS * spreads, _ROUNDING), _ROUNDING)


def _spreads(seen: Matrix) -> Vector:
    """Return standard deviations that a few wild samples can't inflate."""
    low, high = np.quantile(seen[:_SHOWN], [0.02, 0.98], axis=0)
    return np.asarray(
        np.nan_to_num(
            np.where(high > low, seen[:_SHOWN].clip(low, high).std(axis=0), seen.std(axis=0))
        )
    )


def _mixture(
    responses: Responses,
    design: Vector,
    nominal: Vector,
    tails: Vector,
    count: int,
    rng: np.random.Generator,
) -> tuple[ImportanceMixture, list[int]]:
    """Return a mixture with centres where rare failures are likeliest, and whose each centre is."""
    uncertainty = responses.uncertainty
    rare = np.flatnonzero((tails > 0) & (tails < COMMON))
    # Each takes a few gradients. Those that can't be afforded are left to the plain samples.
    affordable = count // (8 * (uncertainty.dimension + 1)) if responses.calls_code else len(rare)
    rare = rare[np.sort(nominal[rare].argsort()[: min(affordable, _MOST_CENTRES)])]
    if not len(rare):
        return ImportanceMixture(uncertainty, np.empty((0, uncertainty.dimension)), np.empty(0)), []
    tries = int(np.clip(_TRIES_SHARE * count, _FEWEST_TRIES, _MOST_TRIES))
    centres = design_points(responses, design, rare, tails[rare], rng, tries)
    reached = responses.at(design, centres)[:, rare].diagonal()
    is_far = responses.is_rule[rare] & (reached > nominal[rare] / 2) & (reached > 0)
    shares, owners = np.where(is_far, _SHARE_IF_FAR, 1.0), rare.tolist()
    pilot = ImportanceMixture(uncertainty, centres, shares).sample(int(_PILOT_SHARE * count), rng)
    seen = np.nan_to_num(responses.at(design, pilot.u), nan=-np.inf)
    for k, share, typical in zip(rare, shares.copy(), pilot.masses_at_centres, strict=True):
        level = max(pilot.quantile(seen[:, k], tails[k])[0], 0 if k < responses.rules else -np.inf)
        masses = np.where(seen[:, k] <= level, pilot.masses, 0) * (np.ptp(seen[:, k]) > 0)
        for _ in range(_MOST_FURTHER):
            heaviest = pilot.u[masses.argmax()]
            if masses.max() < _HEAVY * typical or masses[masses > 0].sum() > COMMON:
                break
            centres, shares = np.vstack([centres, heaviest]), np.r_[shares, share / 2]
            owners.append(int(k))
            masses[pilot.u @ heaviest > heaviest @ heaviest / 2] = 0
    return ImportanceMixture(uncertainty, centres, shares), owners


def _worst(
    responses: Responses,
    design: Vector,
    chosen: Indices,
    sample: WeightedSample,
    seen: Matrix,
    rng: np.random.Generator,
) -> Matrix:
    """Return the worst point of each response, from the worst sample or corner."""
    u, seen = sample.u, seen[:, chosen]
    if not sample.exact:
        drawn = rng.normal(size=(int(_CORNERS_SHARE * len(u)) + 2, u.shape[1]))
        corners = np.where(responses.uncertainty.continuous, EDGE * np.sign(drawn), drawn)
        u, seen = (
            np.vstack([u, corners]),
            np.vstack([seen, responses.at(design, corners)[:, chosen]]),
        )
    starts = u[np.nan_to_num(seen, nan=-np.inf).argmin(axis=0)]
    if sample.exact:
        return np.asarray(starts)
    swept = worst_points(responses, design, chosen, starts)
    reached = responses.at(design, swept)[:, chosen].diagonal()
    return np.where(
        (reached <= np.nan_to_num(seen, nan=-np.inf).min(axis=0))[:, None], swept, starts
    )
