"""A quick search on the notch alone, which gives a start or shows that it is out of reach."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.problems.radar.notch import Notch
from psoapps.problems.radar.tabu import Alphabet

_STARTS, _POWERS, _MOST_STEPS = 4, (2, 8, 64), 600
_MOST_WORK = 20_000_000  # The values that all steps of one start may compute: under a second.
_WALKERS, _STEPS_PER_CHIP, _MOST_TRIED, _MOST_TABU_WORK = 8, 30, 128, 2_000_000_000
# A longer search may gain a few decibels, and more over a few phases. A greater miss is refused.
_HOPELESS_DB, _HOPELESS_DISCRETE_DB = 4, 8
_LONG = 256  # From this many chips on, all starts end at much the same depth.
_NARROWINGS = (2, 4, 8)


class Reach(NamedTuple):
    phases: Vector
    level_db: float
    settled: bool  # The search ran its course, and did not just run out of steps.


def sweep_around(notch: Notch) -> Vector:
    """Return the phases of a chirp that sweeps over every frequency outside the bands."""
    gaps = np.roll(np.ravel(notch.bands), -1).reshape(-1, 2)  # From each band to the next.
    gaps[-1, 1] += 1
    widths = np.diff(gaps)[:, 0] + 1e-9
    ends = np.cumsum(widths)
    along = (np.arange(notch.length) + 0.5) / notch.length * ends[-1]
    gap = np.searchsorted(ends, along)
    return np.asarray(math.tau * np.cumsum(gaps[gap, 1] - (ends[gap] - along)) % math.tau)


@dataclass(frozen=True)
class NotchSearch:
    notch: Notch
    symbols: int | None

    def reach(self, starts: int = _STARTS) -> Reach:
        """Return the first code that meets the notch, or else the nearest."""
        rng, found = np.random.default_rng(0), []  # A request must be judged alike every time.
        for start in range(starts if self.notch.length < _LONG else 1):
            noise = rng.normal(0, 0.01 + 0.5 * start, self.notch.length)
            found.append(self._descended(sweep_around(self.notch) + noise))
            if found[-1].level_db <= self.notch.depth_db or not found[-1].settled:
                break
        best = min(found, key=lambda each: each.level_db)
        return self._walked(best, rng) if self.symbols else best

    def require_within_reach(self, reach: Reach) -> None:
        notch, margin = self.notch, _HOPELESS_DISCRETE_DB if self.symbols else _HOPELESS_DB
        if not reach.settled or reach.level_db <= notch.depth_db + margin:
            return
        kind = f"{notch.length:,} chips" + (f" with {self.symbols} phases" if self.symbols else "")
        fixes = [f"notch_db={math.ceil(reach.level_db)}"] if reach.level_db < -1 else []
        for factor in _NARROWINGS:
            halves = [((a + b) / 2, (b - a) / 2 / factor) for a, b in notch.bands]
            bands = tuple((round(c - h, 6), round(c + h, 6)) for c, h in halves)
            if replace(self, notch=replace(notch, bands=bands)).reach(1).level_db <= notch.depth_db:
                fixes.append("notch=" + ",".join(f"{a:g}:{b:g}" for a, b in bands))
                break
        advice = f"It could meet {' or '.join(fixes)}. " if fixes else "Narrow the bands. "
        raise InputError(
            f"polyphase setting notch: {notch.depth_db:g} dB over {notch.width:.0%} of the "
            f"spectrum is out of reach for {kind}. A search on the notch alone, whatever the "
            f"sidelobes, got to {reach.level_db:.1f} dB. {advice}More "
            f"{'phases' if self.symbols else 'chips'} also allow a deeper notch."
        )

    def _level_db(self, phases: Vector) -> float:
        return self.notch.level_on_grid_db(np.exp(1j * phases)[None])

    def _descended(self, phases: Vector) -> Reach:
        from scipy.optimize import minimize

        def excess(phases: Vector, p: int) -> tuple[float, Vector]:
            chips = np.exp(1j * phases)[None, None]
            [value], gradient = self.notch.excess(self.notch.spectra(chips), p)
            return value, (chips.conj() * gradient).imag.ravel()

        work = len(self.notch.frequencies) + self.notch.length
        steps = min(max(_MOST_WORK // work // len(_POWERS), 30), _MOST_STEPS)
        for p in _POWERS:
            options = {"maxiter": steps, "ftol": 1e-7}
            found = minimize(excess, phases, (p,), "L-BFGS-B", True, options=options)
            phases, before = found.x, self._level_db(phases)
            if (level := self._level_db(phases)) <= self.notch.depth_db:
                break
        # Where the last descent still gained much, a longer one might meet the notch.
        settled = found.nit < steps or before - level < (level - self.notch.depth_db) / 4
        return Reach(phases % math.tau, level, settled)

    def _walked(self, relaxed: Reach, rng: np.random.Generator) -> Reach:
        assert self.symbols is not None
        notch, alphabet = self.notch, Alphabet(self.symbols, 1, self.notch.length)
        tried, phase_steps = min(notch.length, _MOST_TRIED), alphabet.phase_steps
        work = _WALKERS * len(notch.frequencies) * (len(phase_steps) * tried + 100)
        wanted = _STEPS_PER_CHIP * notch.length
        steps = min(wanted, max(_MOST_TABU_WORK // work, 1))

        def costs_of(values: Matrix, _: int, first: int) -> tuple[Vector, Matrix]:
            chips = np.exp(1j * alphabet.unit * values)
            spectra = notch.spectra(chips[:, None])
            costs = notch.move_costs(chips, spectra[:, 0], first, tried, phase_steps)
            return -notch.slacks(spectra)[:, 0], costs

        rotated = relaxed.phases + rng.uniform(0, math.tau, (_WALKERS, 1))
        values = np.rint(rotated / alphabet.unit) % self.symbols
        ends, scores = alphabet.walk(values, steps, tried, costs_of, rng)
        phases = ends[scores.argmin()] * alphabet.unit
        hopeless = relaxed.settled and relaxed.level_db > notch.depth_db + _HOPELESS_DB
        return Reach(phases, self._level_db(phases), hopeless or steps >= wanted / 10)
