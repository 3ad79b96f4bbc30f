"""A test of the derivatives that a user's code supplies, against finite differences."""

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.coordinates import LocalCoordinates

# A short step sees a small error, and a long one sees through noise. Both must show the error.
_STEPS = np.array([1e-6, 1e-4])
_TOLERANCE = 1e-4  # A gradient that is this close, relatively, misplaces no minimum by much.
_ROUNDING = 1e-14  # The relative error of a value.


def check_gradients(evaluator: Evaluator, coords: LocalCoordinates) -> None:
    """Compare slopes along a random line by the origin, and stop using gradients that are wrong."""
    rng = np.random.default_rng(evaluator.spent)
    direction = rng.choice([-1, 1], coords.size) * rng.uniform(0.5, 1, coords.size)
    room = 2 * _STEPS.max()  # The line must lie within the bounds on both sides.
    centre = np.clip(0, coords.lower + room, coords.upper - room)
    points = coords.points(centre + np.outer([0, *_STEPS, *-_STEPS], direction))
    outputs, given = evaluator.outputs(points), evaluator.gradients(points[0])
    parts = [(outputs.objective[:, None], given.objective), (outputs.slacks, given.slacks)]
    for name, (values, jacobian) in zip(("objective", "constraints"), parts, strict=True):
        if values is None or jacobian is None:
            continue
        by_value = np.zeros(len(evaluator.space))
        by_value[coords.free] = coords.derivatives(centre, np.ones((1, len(by_value))))[0]
        line = by_value[coords.free] * direction
        columns = (jacobian if jacobian.ndim == 2 else jacobian[None])[:, coords.free]
        if _contradicted(values, columns @ line, np.sqrt(columns**2 @ line**2)).any():
            evaluator.wrong_gradient = name
            return


def _contradicted(values: Matrix, slopes: Vector, sizes: Vector) -> Mask:
    """Return which slopes lie far from both one-sided differences, which a kink or noise parts."""
    steps = _STEPS[:, None]
    ahead, behind = np.split(values[1:] - values[0], 2)
    error = slopes - (ahead - behind) / (2 * steps)
    allowed = (2 * np.abs(ahead + behind) + _ROUNDING * np.abs(values[0])) / steps
    beyond = np.abs(error) > allowed + _TOLERANCE * sizes
    beyond &= (ahead != 0) | (behind != 0)  # Values of few digits may not change at all.
    # A true error is the same for both steps, and that of rounding is not.
    return np.asarray(beyond.all(axis=0) & (np.abs(error[0] - error[1]) < np.abs(error[1]) / 2))
