"""How well the best fit follows the data: residuals, noise levels and information criteria."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Cell, KeyFigure, Section, Table, Text
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.observations import Observation


@dataclass(frozen=True)
class Comparison:
    observation: Observation
    fitted: Vector
    deviations: Vector  # Standard ones, on the scale where the noise is added.
    residuals: Vector  # Measured less fitted, in those deviations. NaN where censored.

    @property
    def measured(self) -> Vector:
        return self.residuals[~np.isnan(self.residuals)]


class Quality:
    def __init__(self, fit: Calibration, answers: Sequence[Matrix], ending: Vector) -> None:
        self._fit, self.steps = fit, int(ending[2])
        self._likelihood = float(fit.misfit(answers, as_likelihood=True).value[0])
        shared = math.sqrt(fit.misfit(answers).value[0] / fit.count) if fit.loss else math.nan
        self.comparisons = []
        for each, answer in zip(fit.observations, answers, strict=True):
            deviations = each.deviations(answer)
            if fit.loss:
                deviations = np.full(len(deviations), max(shared, fit.least_sd))
            residuals = (each.targets - each.means(answer)[0, 0]) / deviations
            residuals[each.data.sides != 0] = np.nan
            self.comparisons.append(Comparison(each, answer[0, 0, 0], deviations, residuals))

    @cached_property
    def _criteria(self) -> dict[str, float]:
        fit = self._fit
        n, k = fit.count, int(fit.space.movable.sum()) + fit.implied_levels
        aic = 2 * k + 2 * self._likelihood
        return {
            "measurements": n,
            "estimated": k,
            "log_likelihood": -self._likelihood,
            "aic": aic,
            "aicc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan,
            "bic": k * math.log(n) + 2 * self._likelihood,
        }

    def details(self, values: Vector) -> dict[str, Any]:
        noise = {
            each.observation.name: {
                "type": each.observation.noise.name,
                **self._levels(each, values),
            }
            for each in self.comparisons
        }
        axis = self._fit.axis
        dated = {} if axis.kind == "numbers" else {"t0": axis.written(0)}
        chi2 = sum(float(each.measured @ each.measured) for each in self.comparisons)
        names = [each.name for each in self._fit.model.experiments if each.name]
        more = {"chi2": chi2, "loss": self._fit.loss, "noise": noise, "experiments": names}
        return self._criteria | more | dated

    def key_figures(self, objective: float) -> list[KeyFigure]:
        return [
            KeyFigure(self._fit.goal.capitalize(), f"{objective:.7g}"),
            KeyFigure("Measurements", f"{self._fit.count:,}"),
            KeyFigure("AIC", f"{self._criteria['aic']:.1f}"),
            KeyFigure("BIC", f"{self._criteria['bic']:.1f}"),
        ]

    def section(self, values: Vector) -> Section:
        rows: list[list[Cell]] = []
        for each in self.comparisons:
            observation, levels = each.observation, self._levels(each, values)
            stated = f"sd given by {observation.noise.sd.text()}" if observation.noise.sd else ""
            found = ", ".join(f"{key.replace('_', ' ')} {x:.4g}" for key, x in levels.items())
            on_logs = " (of natural logarithms)" * observation.noise.logged
            rows.append(
                [
                    observation.name,
                    observation.noise.name,
                    (stated or found) + on_logs,
                    _explained(each),
                ]
            )
        table = Table(["Column", "Noise", "Level", "Share of variance explained"], rows)
        criteria = self._criteria
        small = f"AICc {criteria['aicc']:.2f}, " if math.isfinite(criteria["aicc"]) else ""
        loss = self._fit.loss
        basis = f" `loss: {loss}` counts as one noise level for all columns." if loss else ""
        text = (
            f"With {criteria['estimated']} quantities estimated, noise levels included, the "
            f"log-likelihood is {-self._likelihood:.2f}: AIC {criteria['aic']:.2f}, {small}BIC "
            f"{criteria['bic']:.2f}. Among models of the same data, lower is better.{basis}"
        )
        return Section("Noise, and comparing models", [table.without_blanks(), Text(text)])

    def _levels(self, each: Comparison, values: Vector) -> dict[str, float]:
        observation, model = each.observation, self._fit.model
        if observation.level_is_implied:
            return {"sd": float(each.deviations[0])}
        return {
            variable.name.partition(" of ")[0].replace(" ", "_"): float(value)
            for variable, value in zip(model.parameters, values, strict=True)
            if variable.internal and variable.name.partition(" of ")[2] == observation.name
        }


def _explained(each: Comparison) -> str:
    observation = each.observation
    measured = observation.data.sides == 0
    targets, errors = observation.targets[measured], (each.residuals * each.deviations)[measured]
    spread = float(np.var(targets)) if len(targets) else 0.0
    return f"{1 - np.mean(errors**2) / spread:.2%}" if spread else ""
