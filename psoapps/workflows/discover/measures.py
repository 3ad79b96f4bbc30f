"""A model's errors, as shares of each state's spread."""

import math

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.discovery.expedition import Forecast
from psoapps.engine.discovery.shooting import Fit, Shooting
from psoapps.problems.discovery.recordings import Recordings


def share(fraction: float) -> str:
    if fraction < 0.995:
        return f"{100 * fraction:.2g}%"
    return f"{fraction:.0%}" if fraction < 100 else "far off"


def overall(shares: Vector) -> float:
    return math.sqrt(np.mean(shares**2))


def error(shooting: Shooting, fit: Fit) -> float:
    """Root mean square, with each state in units of its own standard deviation."""
    spreads = np.nanstd(np.where(shooting.present, shooting.values, np.nan), axis=0)
    return math.sqrt(((fit.residuals / spreads) ** 2).sum() / shooting.count)


def forecast_errors(data: Recordings, forecast: Forecast | None) -> Vector:
    """The same for each state, on the rows held out."""
    spreads = np.nanstd(data.values, axis=0)
    if forecast is None:
        return np.full(len(spreads), np.nan)
    measured, predicted = np.vstack(forecast.measured), np.vstack(forecast.predicted)
    present = ~np.isnan(measured)
    with np.errstate(all="ignore"):
        squares = np.where(present, (measured - predicted) ** 2, 0).sum(axis=0)
        return np.asarray(np.sqrt(squares / np.maximum(present.sum(axis=0), 1)) / spreads)
