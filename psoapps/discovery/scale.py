"""The scale of a hidden state, which no data determine, fixed by making one coefficient 1."""

from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.shooting import Fit, MultipleShooting


def with_unit_scales(fit: Fit, shooting: MultipleShooting) -> tuple[Fit, list[int]]:
    """Return the same model with its hidden states in new units, and what is now pinned."""
    library, pinned = shooting.library, list[int]()
    size = len(library.degrees)
    for state in range(library.measured + library.known_hidden, library.states):
        columns = np.flatnonzero(fit.equations.coefficients)
        powers, odd = (each[columns % size] for each in _powers(fit, shooting, state))
        # Its own equation is divided by the new unit, and each term multiplied by a power of it.
        changes = powers - (columns // size == state)
        free = np.flatnonzero((changes != 0) & (columns // size < state))
        if not len(free) or np.isnan(powers).any() or any(state in each for each in library.totals):
            continue
        chosen = free[np.abs(changes[free] - 1).argmin()]
        unit = abs(fit.equations.coefficients[columns[chosen]]) ** (-1 / changes[chosen])
        mostly_negative = np.vstack(shooting.paths(fit))[:, state].mean() < 0
        sign = (
            -1.0
            if mostly_negative and library.never_negative is None and np.isfinite(odd).all()
            else 1.0
        )
        coefficients, starts = fit.equations.coefficients.copy(), fit.starts.copy()
        flips = np.nan_to_num(odd) + (columns // size == state)
        coefficients[columns] *= unit**changes * sign**flips
        if not np.isfinite(coefficients).all():
            continue
        coefficients[columns[chosen]] = np.sign(coefficients[columns[chosen]])
        starts[:, state] /= sign * unit
        fit = replace(
            fit, equations=fit.equations._replace(coefficients=coefficients), starts=starts
        )
        pinned.append(int(columns[chosen]))
    return fit, pinned


def _powers(fit: Fit, shooting: MultipleShooting, state: int) -> tuple[Vector, Vector]:
    """Return each term's power of a state, and whether it changes sign with it. NaN is neither."""
    library = shooting.library
    width = library.states + library.trajectories[0].inputs_at(np.zeros(1)).shape[1]
    factors = np.tile(np.linspace(0.6, 0.9, width), (4, 1))
    factors[:, state] *= [1, 2, 4, -1]
    values = library.dynamics.terms(np.ones(4), factors, fit.equations.constants)
    one, two, four, mirrored = values[:, : len(library.degrees)]
    powers = np.where(np.isclose(two / one, four / two), np.log2(two / one).round(9), np.nan)
    return powers, np.where(np.isclose(abs(mirrored), abs(one)), mirrored / one < 0, np.nan)
