"""A fit linearised in many coefficients, so that any other support is a small regression."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.discovery.shooting import Fit, MultipleShooting
from psoapps.discovery.subsets import Regression, Subset


class Linearisation:
    """A regression on the coefficients `columns`, with starts and constants projected out."""

    def __init__(self, shooting: MultipleShooting, fit: Fit, columns: Indices) -> None:
        self._shooting, self._fit, self._columns = shooting, fit, columns
        self._constants = shooting.unknowns(fit.support)[len(fit.support) :]
        n, inner = shooting.library.states, len(self._constants)
        layers = shooting.sensitivities(fit, np.concatenate([self._constants, columns]))
        layers = np.nan_to_num(layers, posinf=0, neginf=0).mT
        blocks = (layers[first:last].reshape(-1, layers.shape[2]) for first, last in shooting.spans)
        rests, responses = zip(*(_project_out(block, n) for block in blocks), strict=True)
        rows, self._constant_response = _project_out(np.vstack(rests), inner)
        self._start_response, jacobian = np.array(responses), rows[:, 1:]
        target = rows[:, 0] + jacobian @ fit.equations.coefficients[columns]
        self.regression = Regression(jacobian, target)
        self._floors = float(((fit.weights * shooting.floors) ** 2).sum())

    def deviance(self, squares: Matrix) -> Matrix:
        """Return the deviance that the regression's sums of squares predict."""
        count = self._shooting.count
        return np.asarray(self._fit.deviance + count * np.log((squares + self._floors) / count))

    def support(self, chosen: Subset) -> Subset:
        return tuple(self._columns[list(chosen)].tolist())

    def trial(self, chosen: Subset) -> Fit:
        """Simulate what the regression on these of its columns predicts."""
        fit, shooting, solved = self._fit, self._shooting, self.regression.solve(chosen)[0]
        change = solved - fit.equations.coefficients[self._columns]
        inner = self._constant_response @ np.concatenate([[1], -change])
        equations = shooting.moved(fit.equations, self._constants, inner)
        equations.coefficients[self._columns] = solved
        starts = fit.starts + self._start_response @ np.concatenate([[1], -inner, -change])
        trial = shooting.trial(self.support(chosen), equations, starts)
        if trial.deviance < fit.deviance + 0.1 * shooting.count:
            return trial
        # The linearisation fails over so long a step, and the old starts may be safer.
        equations = equations._replace(constants=fit.equations.constants)
        safer = shooting.trial(self.support(chosen), equations, fit.starts)
        return min(trial, safer, key=lambda each: each.deviance)


def _project_out(block: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Regress the other columns on columns 1 to `count`. Return residuals and coefficients."""
    own, others = block[:, 1 : 1 + count], np.delete(block, slice(1, 1 + count), axis=1)
    lengths = np.linalg.norm(own, axis=0) + 1e-300
    response = np.linalg.pinv(own / lengths, 1e-10) @ others / lengths[:, None]
    return others - own @ response, response
