"""A fit, linearised in many coefficients: any other choice of terms is then a small regression."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.discovery.shooting import Fit, Shooting
from psoapps.discovery.subsets import Regression, Subset


class Linearisation:
    """The starts and the constants are free to follow. The regression's columns are `columns`."""

    def __init__(self, shooting: Shooting, fit: Fit, columns: Indices) -> None:
        self._shooting, self._fit, self._columns = shooting, fit, columns
        self._inner = shooting.unknowns(fit.subset)[len(fit.subset) :]
        n, inner = shooting.library.states, len(self._inner)
        layers = shooting.slopes(fit, np.concatenate([self._inner, columns]))
        layers = np.nan_to_num(layers, posinf=0, neginf=0).mT
        blocks = (layers[first:last].reshape(-1, layers.shape[2]) for first, last in shooting.spans)
        rests, follows = zip(*(_without(block, slice(1, 1 + n)) for block in blocks), strict=True)
        rows, self._constants_follow = _without(np.vstack(rests), slice(1, 1 + inner))
        self._starts_follow, slopes = np.array(follows), rows[:, 1:]
        self.regression = Regression(
            slopes, rows[:, 0] + slopes @ fit.equations.coefficients[columns]
        )
        self._floors = float(((fit.weights * shooting.floors) ** 2).sum())

    def misfit(self, squares: Matrix) -> Matrix:
        """What a sum of squares of the regression predicts."""
        count = self._shooting.count
        return np.asarray(self._fit.misfit + count * np.log((squares + self._floors) / count))

    def subset(self, chosen: Subset) -> Subset:
        return tuple(self._columns[list(chosen)].tolist())

    def trial(self, chosen: Subset) -> Fit:
        """Simulate what the regression on these of its columns predicts."""
        fit, shooting, solved = self._fit, self._shooting, self.regression.solve(chosen)[0]
        change = solved - fit.equations.coefficients[self._columns]
        inner = self._constants_follow @ np.concatenate([[1], -change])
        equations = shooting.moved(fit.equations, self._inner, inner)
        equations.coefficients[self._columns] = solved
        starts = fit.starts + self._starts_follow @ np.concatenate([[1], -inner, -change])
        trial = shooting.trial(self.subset(chosen), equations, starts)
        if trial.misfit < fit.misfit + 0.1 * shooting.count:
            return trial
        # So far a move is beyond the linearisation, and the old starts may be safer.
        safer = shooting.trial(
            trial.subset, equations._replace(constants=fit.equations.constants), fit.starts
        )
        return min(trial, safer, key=lambda each: each.misfit)


def _without(block: Matrix, nuisance: slice) -> tuple[Matrix, Matrix]:
    """What the other columns have left when these have explained all they can, and by how much."""
    own, others = block[:, nuisance], np.delete(block, nuisance, axis=1)
    lengths = np.linalg.norm(own, axis=0) + 1e-300
    follow = np.linalg.pinv(own / lengths, 1e-10) @ others / lengths[:, None]
    return others - own @ follow, follow
