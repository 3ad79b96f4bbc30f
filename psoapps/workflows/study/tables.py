"""A study's results as tables."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from psoapps.core.blocks import Cell, Table
from psoapps.workflows.study import statistics
from psoapps.workflows.study.plan import Plan
from psoapps.workflows.study.statistics import Sample

Row = dict[str, Any]


class Results:
    """`table` has a row of samples for each problem, in the order of the plan's algorithms."""

    def __init__(self, plan: Plan, table: Sequence[Sequence[Sample]]) -> None:
        self.plan, self.table = plan, table
        self.samples = [sample for row in table for sample in row if sample.outcomes]
        self.complete = [row for row in table if all(sample.outcomes for sample in row)]
        settings = [key for each in plan.instances for key in each.varied]
        self._varied = list(dict.fromkeys([*settings, *plan.entrants[0].varied]))

    @cached_property
    def runs(self) -> list[Row]:
        return [
            self._keyed(
                sample,
                run=seed - self.plan.seeds.start + 1,
                seed=seed,
                objective=math.nan if outcome.objective is None else outcome.objective,
                error=sample.error(outcome.objective) if outcome.feasible else math.nan,
                feasible=outcome.feasible,
                evaluations=outcome.evaluations,
                seconds=outcome.seconds,
            )
            | {"stop": outcome.stop, "failure": outcome.failure}
            for sample in self.samples
            for seed, outcome in sample.outcomes.items()
        ]

    @cached_property
    def summary(self) -> list[Row]:
        rows = []
        for sample in self.samples:
            outcomes, problem = list(sample.outcomes.values()), sample.instance.problem
            failed, successes = sum(bool(each.failure) for each in outcomes), sample.successes
            highest_is_best = problem.maximize and problem.best_known is None
            rows.append(
                self._keyed(
                    sample,
                    measure=sample.measured,
                    runs=len(outcomes),
                    infeasible=len(outcomes) - len(sample.values) - failed,
                    failed=failed,
                    mean=sample.figure(np.mean),
                    std=sample.figure(partial(np.std, ddof=1), least=2),
                    median=sample.figure(np.median),
                    best=sample.figure(np.max if highest_is_best else np.min),
                    success_rate=len(successes) / len(outcomes) if problem.best_known else math.nan,
                    evaluations_of_successes=float(
                        np.mean([o.evaluations for o in successes] or math.nan)
                    ),
                    seconds=float(np.mean([each.seconds for each in outcomes])),
                )
            )
        return rows

    @cached_property
    def duels(self) -> list[statistics.Duel]:
        return [duel for row in self.table for duel in statistics.duels(row, self.plan.reference)]

    @cached_property
    def tests(self) -> list[Row]:
        return [
            self._keyed(
                duel.sample,
                reference=self.plan.reference.label,
                verdict=duel.verdict,
                rank_sum_p=duel.rank_sum_p,
                signed_rank_p=duel.signed_rank_p,
            )
            for duel in self.duels
        ]

    @cached_property
    def ranks(self) -> list[Row]:
        """Best first. Across problems, the signed-rank test is on the gaps between
        means, where a mean with an infeasible run is the worst."""
        plan, rows = self.plan, []
        if not self.complete:
            return []
        means = [[math.inf if s.merit[0] else s.merit[1] for s in row] for row in self.complete]
        columns, base = np.array(means).T.tolist(), plan.entrants.index(plan.reference)
        across = [
            statistics.signed_rank(own, columns[base]) for i, own in enumerate(columns) if i != base
        ]
        adjusted = np.insert(statistics.holm(across), base, np.nan)
        for entrant, rank, p in zip(
            plan.entrants, statistics.ranks(self.complete).mean(axis=0), adjusted, strict=True
        ):
            tally = Counter(duel.verdict for duel in self.duels if duel.sample.entrant is entrant)
            counts = {
                name: None if entrant is plan.reference else tally[key]
                for name, key in (("wins", "win"), ("ties", "tie"), ("losses", "loss"))
            }
            rows.append(
                {
                    "algorithm": entrant.label,
                    "mean_rank": float(rank),
                    **counts,
                    "signed_rank_p": float(p),
                }
            )
        return sorted(rows, key=lambda row: row["mean_rank"])

    @property
    def friedman_p(self) -> float:
        return statistics.friedman(statistics.ranks(self.complete)) if self.complete else math.nan

    def _keyed(self, sample: Sample, **figures: object) -> Row:
        row = {"problem": sample.instance.name, "algorithm": sample.entrant.name, **figures}
        given = {**json.loads(sample.instance.case.settings), **sample.entrant.varied}
        # A setting may be named like one of our own columns.
        return row | {
            f"set.{key}" if key in _OWN_COLUMNS else key: given.get(key) for key in self._varied
        }


_OWN_COLUMNS = {
    "problem", "algorithm", "run", "seed", "objective", "error", "feasible", "evaluations",
    "seconds", "stop", "failure", "measure", "runs", "infeasible", "failed", "mean", "std",
    "median", "best", "success_rate", "evaluations_of_successes", "reference", "verdict",
}  # fmt: skip


def as_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    def cell(value: Any) -> Cell:
        return json.dumps(value) if isinstance(value, list | dict) else value

    return Table(list(rows[0]) if rows else [], [list(map(cell, row.values())) for row in rows])
