"""The mismatched filters for codes that are already chosen."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import PNorm
from psoapps.problems.radar.objective import CodeObjective

_POWERS, _MOST_STEPS = (2, 8, 32, 128, 1024), 2_000
_LEAST_DAMPING, _MOST_DAMPING, _BISECTIONS = 1e-3, 1e2, 7  # Relative to the spectrum's mean.


def with_inverse_filters(objective: CodeObjective, phases: Matrix) -> Matrix:
    """Return whole rows of variables, with filters that are good and take no search.

    Each is the inverse filter, damped until its loss is allowed, and cut to the number of taps.
    """
    correlator, mismatch = objective.correlator, objective.mismatch
    assert mismatch is not None
    length, chips = correlator.length, objective.chips(phases)
    size = length if correlator.periodic else fft.next_fast_len(length + correlator.taps)
    spectra = fft.fft(chips, size)
    own = (spectra.real**2 + spectra.imag**2) / length
    total, allowed = own.sum(axis=1, keepdims=True), 1 + mismatch.most_energy / length
    log_damping = np.full((*own.shape[:2], 1), np.log(_LEAST_DAMPING * _MOST_DAMPING) / 2)
    for halving in range(_BISECTIONS):
        gain = 1 / (total + np.exp(log_damping))
        main = (own * gain).mean(axis=2, keepdims=True)
        lossy = (own * gain**2).mean(axis=2, keepdims=True) > allowed * main**2
        log_damping += (
            np.where(lossy, 1, -1) * np.log(_MOST_DAMPING / _LEAST_DAMPING) / 2 ** (halving + 2)
        )
    taps = fft.ifft(spectra * (gain / main - 1))
    return objective.with_mismatches(
        phases, np.roll(taps, correlator.offset, axis=2)[..., : correlator.taps]
    )


def with_best_filters(
    objective: CodeObjective, phases: Vector, p_norm: Callable[[Matrix, int], PNorm] | None = None
) -> Vector:
    """Return a whole row of variables, with the filters that suit these phases best.

    Without Doppler the problem is convex, so descents of a rising p-norm end at the optimum. A
    search gives its own `p_norm`, which counts the evaluations.
    """
    from scipy.optimize import Bounds, minimize

    row, free = with_inverse_filters(objective, phases[None]), slice(objective.phase_count, None)
    norm_of = p_norm or (lambda rows, p: objective.p_norm(rows, p)[1])

    def logarithm(mismatches: Vector, p: int) -> tuple[float, Vector]:
        row[0, free] = mismatches
        norm = norm_of(row, p)
        value = float(norm.value[0]) + 1e-12  # Sidelobes below this are rounding.
        return np.log(value), norm.gradient[0, free] / value

    options = {"maxiter": _MOST_STEPS, "ftol": 1e-9, "gtol": 0, "maxcor": 20}
    for p in _POWERS if objective.correlator.peak else _POWERS[:1]:
        start, bounds = row[0, free].copy(), Bounds(-np.pi, np.pi)
        row[0, free] = minimize(
            logarithm, start, (p,), "L-BFGS-B", True, bounds=bounds, options=options
        ).x
    return np.asarray(row[0])
