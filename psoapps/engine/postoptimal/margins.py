"""Margins relative to their limits, so that "active" and "1%" mean the same in any units."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Readings

ACTIVE = 1e-6
NEARLY_ACTIVE = 0.01


def reference_sizes(readings: Readings) -> Vector:
    """Return the base of each constraint's percentages: its limit, or its scale if that is 0."""
    negligible = np.abs(readings.limits) <= 1e-14 * readings.scales
    return np.where(negligible, readings.scales, np.abs(readings.limits))


def relative_to_limits(readings: Readings, margins: Vector) -> Vector:
    """Return each margin as a share of its limit."""
    with np.errstate(all="ignore"):
        return np.asarray(margins * readings.scales / reference_sizes(readings))
