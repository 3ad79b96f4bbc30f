"""Margins relative to their limits, so that "active" and "1%" mean the same in any units."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Readings

ACTIVE = 1e-6
NEARLY_ACTIVE = 0.01


def reference_sizes(readings: Readings) -> Vector:
    """For each constraint, what a percentage is of: its limit, or its scale if that is 0."""
    negligible = np.abs(readings.limits) <= 1e-14 * readings.scales
    return np.where(negligible, readings.scales, np.abs(readings.limits))


def room(readings: Readings, margins: Vector) -> Vector:
    """Each margin as a share of its limit."""
    with np.errstate(all="ignore"):
        shares: Vector = margins * readings.scales / reference_sizes(readings)
    return shares
