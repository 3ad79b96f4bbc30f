"""Everything that is worked out about a `polyphase` design, for its report and its details."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.problems.radar.codes import Sidelobes, Waveform, decibels, p4, welch_bound
from psoapps.problems.radar.requirements import CodeRequirements
from psoapps.problems.radar.tolerance import Tolerances, affordable, tolerances

_SHIFTS_CHECKED = 51  # Doppler shifts, from zero to the largest.
_NOTCH_BITS = (4, 6, 8, 10, 12)
_NO_SIDELOBES = 1e-9

Figures = dict[str, Any]  # They have the names of `details` in result.json.


@dataclass(frozen=True)
class CodeAnalysis:
    spec: CodeRequirements
    waveform: Waveform
    figures: Figures
    classical: dict[str, Figures]  # Those of the classical codes that fit, with matched filters.
    baseline_name: str  # The best of them, or a stand-in that is only drawn.
    baseline: Waveform | None
    gain_db: float | None  # By the goal, over the best classical code. Infinite if it is perfect.
    tolerances: Tolerances
    notch_on_grid: float  # The level in the notch as the search saw it; NaN without one.
    notch_by_bits: dict[int, float]  # The level in the notch, after rounding the phases.

    @property
    def meets_notch(self) -> bool:
        notch = self.spec.objective.notch
        return (
            notch is None
            or max(self.figures["notch_level_db"], self.notch_on_grid) <= notch.depth_db
        )


def analyse(spec: CodeRequirements, values: Vector) -> CodeAnalysis:
    waveform, notch = spec.waveform(values), spec.objective.notch
    name, phases = next(iter(spec.baselines.items()), ("P4", p4(waveform.length)))
    baseline = spec.matched(phases) if spec.baselines or waveform.codes == 1 else None
    rounded = {bits: waveform.with_phase_bits(bits) for bits in _NOTCH_BITS if not spec.symbols}
    return CodeAnalysis(
        spec=spec,
        waveform=waveform,
        figures=_figures(waveform, spec),
        classical={key: _figures(spec.matched(x), spec) for key, x in spec.baselines.items()},
        baseline_name=name,
        baseline=baseline,
        gain_db=_gain_db(waveform, baseline, spec) if baseline and spec.baselines else None,
        tolerances=tolerances(waveform, baseline, spec.correlator.doppler, not spec.symbols),
        notch_on_grid=notch.level_on_grid_db(waveform.chips) if notch else math.nan,
        notch_by_bits={b: max(notch.levels_db(x.chips)) for b, x in rounded.items()}
        if notch
        else {},
    )


def _figures(waveform: Waveform, spec: CodeRequirements) -> Figures:
    matched, notch = waveform.matched, spec.objective.notch
    figures = _matched_figures(replace(matched, window=None))
    if spec.windowed:
        [peaks], own = matched.peaks(), np.eye(matched.codes, dtype=bool)
        figures["window_peak_sidelobe"] = float(peaks[own].max())
        figures["window_psl_db"] = float(decibels(peaks[own].max() / matched.length))
        if matched.codes > 1:
            figures["window_peak_cross"] = float(peaks[~own].max())
    shifts = np.linspace(0, spec.correlator.doppler, affordable(waveform, _SHIFTS_CHECKED))
    if spec.correlator.doppler:
        figures["doppler_psl_db"] = float(matched.levels(shifts).max())
    if notch is not None:
        figures["notch_levels_db"] = notch.levels_db(waveform.chips)
        figures["notch_level_db"] = max(figures["notch_levels_db"])
    if waveform.taps is not None:
        figures["filter_psl_db"] = float(replace(waveform, window=None).levels()[0])
        figures |= {"filter_isl_db": waveform.isl_db, "filter_loss_db": waveform.loss_db}
        if spec.windowed:
            figures["filter_window_psl_db"] = float(waveform.levels()[0])
        if spec.correlator.doppler:
            figures["filter_doppler_psl_db"] = float(waveform.levels(shifts).max())
    return figures


def _matched_figures(matched: Waveform) -> Figures:
    """Return the figures over all lags. A set has the highest sidelobe and the mean energy."""
    each = [Sidelobes.of(phases, matched.periodic) for phases in matched.phases]
    peak, energy = max(one.peak for one in each), float(np.mean([one.energy for one in each]))
    figures = replace(each[0], peak=peak, energy=energy).details
    if matched.codes == 1:
        return figures
    [peaks], cross = matched.peaks(), float(matched.envelopes[1].max())
    return figures | {
        "codes": matched.codes,
        "peak_cross": cross,
        "cross_db": float(decibels(cross / matched.length)),
        "welch_bound": welch_bound(matched.codes, matched.length, matched.periodic),
        "set_isl_db": matched.isl_db,
        "correlation_peaks": peaks.tolist(),
    }


def _gain_db(waveform: Waveform, baseline: Waveform, spec: CodeRequirements) -> float:
    def amplitude(each: Waveform) -> float:
        shifts = spec.correlator.shifts
        if spec.correlator.peak:
            return max(float(each.peaks(shifts).max()), _NO_SIDELOBES)
        energy = sum(each.squares_by_correlate(shift).sum() for shift in shifts)
        return max(math.sqrt(energy), _NO_SIDELOBES)

    mine, theirs = amplitude(waveform), amplitude(baseline)
    return math.inf if mine == _NO_SIDELOBES < theirs else float(decibels(theirs / mine))
