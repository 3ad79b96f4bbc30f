"""Ranks fitted models by their information criteria, and says what the ranking is worth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.blocks import Cell, Command, Explanation, KeyFigure, Section, Table, Text
from psoapps.problems.ode.noise import COUNTS
from psoapps.workflows.fit.rivals import Rival, figure_sections
from psoapps.workflows.narrative.wording import aligned, in_words, significant

_CLOSE, _DECISIVE = 2.0, 10.0  # Differences in a criterion (Burnham and Anderson 2002).
_COLUMNS = {
    "model": "Model", "estimated": "Estimated", "log_likelihood": "Log-likelihood", "aicc": "AICc",
    "delta_aicc": "Behind by", "aicc_weight": "Weight", "bic": "BIC", "delta_bic": "Behind by",
    "bic_weight": "Weight",
}  # fmt: skip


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
        rows = ([str(cell or "") for cell in row] for row in self._table().rows)
        return aligned([list(_COLUMNS.values()), *rows])

    def explanation(self, command: str, table_name: str) -> Explanation:
        sections = [Section("Ranking", [self._table()]), *figure_sections(self._fitted)]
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
            appendix=list(self._appendix()),
            details={"best": best["model"] if self._fitted else None, "models": models},
            attachments={table_name: Table(list(best), [list(r.values()) for r in self.rows])}
            | files,
        )

    def _appendix(self) -> Iterator[Section]:
        """Every model's equations. The data are the same, so only the best one describes them."""
        for each in self.rivals:
            sections = each.fit.origin.sections(each.fit)
            for section in sections if each is self.rivals[0] else sections[:1]:
                yield replace(section, title=f"{each.name}: {section.title.lower()}")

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
