"""Ranks fitted models by their information criteria, and says what the ranking is worth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import (
    Cell,
    Command,
    Explanation,
    KeyFigure,
    Level,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.core.result import Result
from psoapps.engine.uncertainty.study import Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.noise import COUNTS
from psoapps.workflows.fit.curves import Curves, Trace, abscissae, spans_decades
from psoapps.workflows.fit.figures import measured_series, panels, view
from psoapps.workflows.fit.quality import Quality
from psoapps.workflows.narrative.wording import in_words, significant

_CLOSE, _DECISIVE = 2.0, 10.0  # Differences in a criterion (Burnham and Anderson 2002).
_MOST_DRAWN = 6
_COLUMNS = {
    "model": "Model", "estimated": "Estimated", "log_likelihood": "Log-likelihood", "aicc": "AICc",
    "delta_aicc": "Behind by", "aicc_weight": "Weight", "bic": "BIC", "delta_bic": "Behind by",
    "bic_weight": "Weight",
}  # fmt: skip


@dataclass(frozen=True)
class Rival:
    name: str
    fit: Calibration
    result: Result

    @property
    def fitted(self) -> bool:
        return "bic" in self.result.details

    def figure(self, key: str) -> float:
        return float(self.result.details.get(key, math.nan))

    @cached_property
    def values(self) -> Vector:
        """With the noise levels, which a result keeps apart."""
        levels = self.result.details["noise"]
        found = {
            f"{k.replace('_', ' ')} of {name}": x
            for name in levels
            for k, x in levels[name].items()
        }
        return np.array(
            [{**found, **self.result.variables}[name] for name in self.fit.space.names], float
        )

    @cached_property
    def quality(self) -> Quality:
        answers, endings = self.fit.predictor(self.values[None])
        return Quality(self.fit, answers, endings[0])

    @cached_property
    def traces(self) -> dict[tuple[str, str], Trace]:
        """By column and experiment."""
        traces, names = (
            Curves(self.fit).traces(Findings(self.values, math.nan)),
            self.fit.model.experiments,
        )
        return {(t.name, names[t.experiment].name): t for t in traces if t.observation}


class Ranking:
    def __init__(self, rivals: Sequence[Rival], unfitted: Sequence[str]) -> None:
        def standing(rival: Rival) -> list[float]:
            return [np.nan_to_num(rival.figure(key), nan=np.inf) for key in ("aicc", "bic")]

        self.rivals, self._unfitted = sorted(rivals, key=standing), unfitted
        self._fitted = [each for each in self.rivals if each.fitted]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = [
            {
                "model": each.name,
                "estimated": each.result.details.get("estimated"),
                **{key: each.figure(key) for key in ("log_likelihood", "aic", "aicc", "bic")},
            }
            for each in self.rivals
        ]
        for key in ("aicc", "bic"):
            scores = np.array([row[key] for row in rows])
            gaps = scores - np.fmin.reduce(scores)
            weights = np.exp(-gaps / 2) / (np.nansum(np.exp(-gaps / 2)) or 1)
            for row, gap, weight in zip(rows, gaps.tolist(), weights.tolist(), strict=True):
                row |= {f"delta_{key}": gap, f"{key}_weight": weight}
        return rows

    def printed(self) -> list[str]:
        cells = [
            list(_COLUMNS.values()),
            *([str(c or "") for c in row] for row in self._table().rows),
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]

    def explanation(self, command: str, table_name: str) -> Explanation:
        sections = [Section("Ranking", [self._table()]), *self._figures()]
        sections += [self._section(each) for each in self._fitted]
        kept = ("objective", "variables", "stop", "evaluations", "seconds", "warnings")
        models = [
            row
            | {key: getattr(each.result, key) for key in kept}
            | {"uncertainty": each.result.details.get("uncertainty")}
            for row, each in zip(self.rows, self.rivals, strict=True)
        ]
        files: dict[str, Table | str] = {
            f"{each.name}-{name}": text
            for each in self._fitted
            for name, text in each.fit.origin.files(
                each.fit, each.values, [own.fitted for own in each.quality.comparisons]
            ).items()
        }
        best = self.rows[0]
        return Explanation(
            headline=self._headline(),
            lead=[Text(text, "warning") for text in self._doubts()],
            key_figures=[
                KeyFigure("Best by AICc", best["model"]),
                KeyFigure("Its weight", f"{best['aicc_weight']:.0%}"),
                KeyFigure("Measurements", f"{self.rivals[0].fit.count:,}"),
            ]
            * math.isfinite(best["aicc"]),
            sections=[*sections, Section("To repeat this", [Command(command)])],
            appendix=[
                replace(section, title=f"{each.name}: {section.title.lower()}")
                for each in self.rivals
                for section in each.fit.origin.sections(each.fit)[
                    : None if each is self.rivals[0] else 1
                ]
            ],
            details={"best": best["model"] if self._fitted else None, "models": models},
            attachments={table_name: Table(list(best), [list(r.values()) for r in self.rows])}
            | files,
        )

    def _headline(self) -> str:
        best, *others = self.rows
        gaps = {row["model"]: row["delta_aicc"] for row in others if math.isfinite(row["aicc"])}
        if not gaps:
            return "No ranking: fewer than two models have an AICc"
        if close := [name for name, gap in gaps.items() if gap < _CLOSE]:
            return f"The data can't tell {best['model']} from {in_words(close)}"
        (second, gap), *_ = gaps.items()
        if gap < _DECISIVE:
            return f"The data favour {best['model']}, but don't rule out {second}"
        return f"The data clearly favour {best['model']}"

    def _doubts(self) -> Iterator[str]:
        if self._unfitted:
            yield f"The comparison was interrupted before {in_words(list(self._unfitted))}."
        for each in self.rivals:
            if not each.fitted:
                yield f"{each.name} is not ranked. {each.result.summary[0]}."
            elif math.isnan(each.figure("aicc")):
                yield f"{each.name} estimates too much for so few values, so it has no AICc."
            elif each.result.stop != "converged":
                yield f"The search for {each.name} was cut short, so it may fit better than shown."
        if not self._fitted:
            return
        best, by_bic = self._fitted[0], min(self._fitted, key=lambda each: each.figure("bic"))
        if by_bic is not best:
            yield f"BIC prefers {by_bic.name}, as it charges another price for each parameter."
        if len({sum(o.noise.type in COUNTS for o in e.fit.observations) for e in self._fitted}) > 1:
            yield "Only some of the models treat values as counts, so they compare only roughly."
        if any(each.fit.priors for each in self._fitted):
            yield "Priors steer the estimates, but the criteria use the likelihood alone."
        yield from (f"{best.name}: {text}" for text in best.result.warnings)

    def _table(self) -> Table:
        def cell(key: str, value: Any) -> Cell:
            if not isinstance(value, float):
                return value  # type: ignore[no-any-return]
            return (
                None if math.isnan(value) else f"{value:.1%}" if "weight" in key else f"{value:.2f}"
            )

        caption = (
            f"Lower criteria are better. A model under {_CLOSE:g} behind is as good as the best, "
            f"and one over {_DECISIVE:g} behind has hardly any support. A weight is a model's "
            "share of the evidence among these; all of them may still be wrong. Noise levels "
            "count as estimated."
        )
        rows = [[cell(key, row[key]) for key in _COLUMNS] for row in self.rows]
        return Table(list(_COLUMNS.values()), rows, caption, highlight=0)

    def _figures(self) -> list[Section]:
        if not (drawn := self._fitted[:_MOST_DRAWN]):
            return []
        # The model that tells most experiments apart sets the panels.
        host, curves = max(drawn, key=lambda each: len(each.traces)), []
        for (column, experiment), trace in host.traces.items():
            assert trace.observation is not None
            own = {
                e.name: e.traces.get((column, experiment)) or e.traces.get((column, ""))
                for e in drawn
            }
            points = measured_series(host.fit, trace.observation, trace.experiment)
            curves.append(
                Plot(
                    title=experiment,
                    x_label=host.fit.origin.x_label,
                    y_label=column,
                    series=[
                        *(
                            Series(name, t.x if t else [], t.y if t else [])
                            for name, t in own.items()
                        ),
                        *(replace(each, muted=True) for each in points),
                    ],
                    log_x=spans_decades(host.fit),
                    log_y=trace.observation.noise.logged,
                    y_range=view(
                        np.concatenate([trace.y, *(each.y for each in points)]),
                        None,
                        trace.observation.noise.logged,
                    ),
                )
            )
        residuals = [
            Plot(
                title=each.name,
                x_label=each.fit.origin.x_label,
                y_label="Residual",
                series=[
                    Series(
                        own.observation.name,
                        abscissae(each.fit, own.observation)[::stride],
                        own.residuals[::stride],
                        "points",
                    )
                    for own in each.quality.comparisons
                    if (stride := 1 + each.fit.count // 1_500)
                ],
                levels=[Level("Exact fit", 0)],
            )
            for each in drawn
        ]
        caption = "In each model's own standard deviations. A right model leaves no pattern."
        fits = [Section("Data and fits", [panels("fits", "Each model's best fit.", curves)])]
        return [
            *fits * bool(curves),
            Section("Residuals", [panels("residuals", caption, residuals)]),
        ]

    def _section(self, rival: Rival) -> Section:
        def shown(number: float | None) -> str:
            return "open" if number is None else significant(number, 4)

        rows: list[list[Cell]] = [
            [
                name,
                shown(each["value"]),
                " to ".join(map(shown, each["interval"])) * (each["interval"] != [None, None]),
                each["verdict"],
            ]
            for name, each in rival.result.details["uncertainty"].items()
        ]
        table = Table(
            ["Name", "Estimate", "95% interval", "Verdict"], rows, f"{rival.result.summary[0]}."
        )
        warnings = rival.result.warnings * (rival is not self.rivals[0])
        return Section(
            f"Estimates of {rival.name}", [table, *(Text(w, "warning") for w in warnings)]
        )
