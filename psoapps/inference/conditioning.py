"""The square root of a Fisher information, which keeps the digits that squaring would lose.

With Unix times, a line's intercept and slope are correlated to twelve digits or more.
"""

from collections.abc import Callable

import numpy as np

from psoapps.core.arrays import Matrix

_ROUNDED = 1e-9  # With a unit diagonal, a smaller eigenvalue has lost half of its digits.


def information_root(information: Matrix, in_basis: Callable[[Matrix], Matrix] | None) -> Matrix:
    """Return R for each point, such that the information is R'R.

    `in_basis` works the information out again in another basis, from the Jacobian. In the basis of
    the eigenvectors, the weak directions no longer drown in the rounding of the strong ones.
    """
    scale, eigenvalues, axes = _decomposed(information)
    to_axes = axes.mT * scale[:, None]
    if in_basis is None or eigenvalues.min(initial=1) > _ROUNDED:
        return np.sqrt(eigenvalues)[:, :, None] * to_axes * _matters(information)
    inner = information_root(in_basis(axes / scale[:, :, None]), None)
    return inner @ to_axes * _matters(information)


def along(layers: Matrix, basis: Matrix | None) -> Matrix:
    """Return (point, value and derivatives, ...) with derivatives along the basis's columns.

    A basis with one row for each point is diagonal.
    """
    if basis is None:
        return layers
    derivatives = layers[:, 1:]
    with np.errstate(all="ignore"):
        flat = derivatives.reshape(*derivatives.shape[:2], -1)
        turned = basis[:, :, None] * flat if basis.ndim == 2 else basis.mT @ flat
    return np.concatenate([layers[:, :1], turned.reshape(derivatives.shape)], axis=1)


def _decomposed(information: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return the roots of the diagonal, and the eigenvalues and vectors once that is 1."""
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    scale = np.sqrt(np.where(_matters(information)[:, 0], diagonal, 1))
    with np.errstate(all="ignore"):
        scaled = information / scale[:, None] / scale[:, :, None]
    # Overflow and underflow can leave entries that no correlation has, on which LAPACK fails.
    usable = np.abs(scaled) < 2
    eigenvalues, axes = np.linalg.eigh(np.where(usable, scaled, 0))
    return scale, np.maximum(eigenvalues, 0), axes


def _matters(information: Matrix) -> Matrix:
    diagonal = np.diagonal(information, axis1=1, axis2=2)[:, None]
    return np.asarray((diagonal > 0) & np.isfinite(diagonal))
