"""Computes a study's tables, tests and ranks, and the best design at each swept setting."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.study import statistics
from psoapps.engine.study.outcome import Outcome
from psoapps.engine.study.plan import Configuration, Instance, Plan
from psoapps.engine.study.samples import Sample, with_indicator, without_rounding_error

Row = dict[str, Any]
_RESERVED_COLUMNS = (  # A setting with one of these names gets the column set.NAME.
    "problem algorithm run seed objective error feasible evaluations seconds stop failure measure "
    "runs infeasible failed mean std median best success_rate evaluations_of_successes reference "
    "verdict rank_sum_p signed_rank_p"
)


class PairwiseTest(NamedTuple):
    """An algorithm's test against the reference on one problem, after Holm's correction."""

    sample: Sample
    verdict: str  # "win", "tie" or "loss", for this algorithm and by the rank-sum test.
    rank_sum_p: float
    signed_rank_p: float

    def row(self, reference: Configuration) -> Row:
        p_values = {"rank_sum_p": self.rank_sum_p, "signed_rank_p": self.signed_rank_p}
        return {"reference": reference.label, "verdict": self.verdict, **p_values}


class SweepPoint(NamedTuple):
    instance: Instance
    best: Outcome | None  # The best feasible run of any algorithm.
    violated: Sequence[str]  # If no run is feasible, the constraints that they most often violate.

    @property
    def record(self) -> Row:
        return {
            "problem": self.instance.name,
            "settings": self.instance.varied,
            "objective": self.best and self.best.objective,
            "variables": self.best and self.best.variables,
            "active": self.best and self.best.active,
            "violated": list(self.violated),
        }


@dataclass(frozen=True, kw_only=True)
class StudyAnalysis:
    plan: Plan
    finished: bool
    samples: list[Sample]  # The samples that have runs, in the order of `summary`.
    complete: list[list[Sample]]  # The samples of each problem that every algorithm has run on.
    pairwise: list[PairwiseTest]
    friedman_p: float
    sweep: list[SweepPoint]
    # Each of these four has the rows of the CSV file of its name.
    runs: list[Row]
    summary: list[Row]
    tests: list[Row]
    ranks: list[Row]

    @property
    def details(self) -> Row:
        keys = ("finished", "summary", "ranks", "friedman_p")
        return {k: getattr(self, k) for k in keys} | {"sweep": [p.record for p in self.sweep]}


def analyse_study(plan: Plan, outcomes: Sequence[Outcome | None]) -> StudyAnalysis:
    """Analyse the outcomes, which follow `plan.runs()` and have None for each missing run."""
    remaining, grid = iter(outcomes), []
    for instance in plan.instances:
        row = []
        for configuration in plan.configurations:
            by_seed = {seed: outcome for seed in plan.seeds if (outcome := next(remaining))}
            row.append(Sample(instance, configuration, by_seed, plan.target_error))
        grid.append(with_indicator(row, plan.indicator))
    samples = [sample for row in grid for sample in row if sample.outcomes]
    complete = [row for row in grid if all(sample.outcomes for sample in row)]
    pairwise = [test for row in grid for test in _pairwise_tests(row, plan.reference)]
    ranks = np.array([_ranks(row) for row in complete])
    varied = [key for each in (*plan.instances, *plan.configurations) for key in each.varied]
    headers = {key: f"set.{key}" if key in _RESERVED_COLUMNS.split() else key for key in varied}

    def labelled(sample: Sample, columns: Row) -> Row:
        """Put the problem and the algorithm before the columns, and the settings after them."""
        given = {**json.loads(sample.instance.spec.settings), **sample.configuration.varied}
        names = {"problem": sample.instance.name, "algorithm": sample.configuration.name}
        return names | columns | {header: given.get(key) for key, header in headers.items()}

    runs = [
        labelled(sample, _run_row(sample, seed, plan)) | {"stop": o.stop, "failure": o.failure}
        for sample in samples
        for seed, o in sample.outcomes.items()
    ]
    tests = [labelled(test.sample, test.row(plan.reference)) for test in pairwise]
    return StudyAnalysis(
        plan=plan,
        finished=all(outcomes),
        samples=samples,
        complete=complete,
        pairwise=pairwise,
        friedman_p=statistics.friedman(ranks),
        sweep=[_sweep_point(row) for row in grid] if plan.swept else [],
        runs=runs,
        summary=[labelled(sample, sample.summary()) for sample in samples],
        tests=tests,
        ranks=_rank_rows(plan, complete, ranks, pairwise) if complete else [],
    )


def _run_row(sample: Sample, seed: int, plan: Plan) -> Row:
    outcome = sample.outcomes[seed]
    return {
        "run": seed - plan.seeds.start + 1,
        "seed": seed,
        "objective": math.nan if outcome.objective is None else outcome.objective,
        "error": sample.error(outcome.objective) if outcome.feasible else math.nan,
        "feasible": outcome.feasible,
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
    }


def _pairwise_tests(samples: Sequence[Sample], reference: Configuration) -> Iterator[PairwiseTest]:
    """Test each sample of one problem against the reference's, correcting over the algorithms."""
    base = next(each for each in samples if each.configuration is reference).scores
    others = [s for s in samples if s.configuration is not reference and s.outcomes and base]
    unpaired = [statistics.rank_sum([*each.scores.values()], [*base.values()]) for each in others]
    paired = []
    for each in others:
        own = {seed: score for seed, score in each.scores.items() if seed in base}
        paired.append(statistics.signed_rank([*own.values()], [base[seed] for seed in own]))
    adjusted = statistics.holm([p for p, _ in unpaired]), statistics.holm(paired)
    for sample, (_, lower), p, paired_p in zip(others, unpaired, *adjusted, strict=True):
        verdict = "tie" if p >= statistics.SIGNIFICANCE_LEVEL else "win" if lower else "loss"
        yield PairwiseTest(sample, verdict, float(p), float(paired_p))


def _ranks(samples: Sequence[Sample]) -> Vector:
    keys = (each.ranking_key for each in samples)
    return statistics.average_ranks([(share, without_rounding_error(mean)) for share, mean in keys])


def _rank_rows(
    plan: Plan, complete: list[list[Sample]], ranks: Matrix, pairwise: list[PairwiseTest]
) -> list[Row]:
    """Return the rows of ranks.csv, best first."""
    # The test across problems pairs the means. A mean with an infeasible run is the worst.
    keys = np.array([[sample.ranking_key for sample in row] for row in complete])
    means = np.where(keys[..., 0] > 0, math.inf, keys[..., 1]).T.tolist()
    base = plan.configurations.index(plan.reference)
    across = [statistics.signed_rank(own, means[base]) for i, own in enumerate(means) if i != base]
    adjusted = np.insert(statistics.holm(across), base, np.nan).tolist()
    rows = []
    for each, rank, p in zip(plan.configurations, ranks.mean(0).tolist(), adjusted, strict=True):
        tally = Counter(test.verdict for test in pairwise if test.sample.configuration is each)
        counts = {"wins": tally["win"], "ties": tally["tie"], "losses": tally["loss"]}
        shown = dict.fromkeys(counts) if each is plan.reference else counts
        rows.append({"algorithm": each.label, "mean_rank": rank, **shown, "signed_rank_p": p})
    return sorted(rows, key=lambda row: row["mean_rank"])


def _sweep_point(samples: Sequence[Sample]) -> SweepPoint:
    instance, runs = samples[0].instance, [o for each in samples for o in each.outcomes.values()]
    feasible = (run for run in runs if run.feasible)
    best = min(feasible, key=lambda run: instance.problem.sign * (run.objective or 0), default=None)
    violations = Counter(tuple(run.violated) for run in runs if run.violated)
    commonest = () if best else max(violations, key=violations.__getitem__, default=())
    return SweepPoint(instance, best, commonest)
