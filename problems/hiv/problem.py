"""`hiv`: infer the terms and coefficients of an HIV model, as encoded by Tian et al. (2019)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.settings import as_record, configure, describe, number, one_of, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Derivatives, Likelihood, Outputs, SearchContext
from psoapps.core.variables import Variable
from psoapps.discovery.dynamics import LibraryDynamics
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.terms import CandidateTerms, Coefficients
from psoapps.problems.hiv.data import START, STATES, TIMES, WEIGHTS, measurements
from psoapps.problems.hiv.report import explain

_TERMS = 10  # The library holds 1, then C, I and V, then their six products.
_PRODUCTS, _OTHERS = 6, np.array([[1, 2], [0, 2], [0, 1]])
_TOLERANCE = 1e-8
_POLISH_EVALUATIONS = 300
_LEAST_UNIT = 1e-5  # Losses that differ by less than a hundredth of this count as equal.
_PAPER_BOUNDS = {"C_k4": (79, 81), "V_k1": (5, 6), "V_k2": (495, 496)}
_DESCRIPTION = (
    "Find the equations of uninfected cells C, infected cells I and free virus V from 60 daily "
    "values of each. Every equation has the form ± k1 x ± k2 y ± k3 u v ± k4, where x is its own "
    "state, y another, and u and v any two. A form number from 1 to 192 holds the signs (slowest, "
    "+ first), y, and u v. The loss is the sum of squared errors, with V divided by 100. The data "
    "are simulated from the model of Perelson and Nelson (1999), as in the SpadePSO paper."
)


@dataclass(frozen=True)
class HivSettings:
    bounds: str = setting(
        "wide",
        one_of("wide", "paper"),
        "Each coefficient is 0, or 1e-7 to 1e4; or the paper's, which give much of the answer away",
    )
    noise: float = setting(0.0, number(0, 1), "Normal noise, as a share of each state's spread")
    noise_seed: int = setting(1, whole(0, 2**32), "Which noise")


def _space(bounds: str) -> Space:
    def coefficient(name: str) -> Variable:
        if bounds == "paper":
            return Variable(name, *_PAPER_BOUNDS.get(name, (0, 1)))
        return Variable(name, 0, 1e4, log=True, least=1e-7)

    magnitudes = (coefficient(f"{state}_k{k}") for state in STATES for k in range(1, 5))
    return Space([*magnitudes, *(Variable.stepped(f"{state}_form", 1, 192, 1) for state in STATES)])


def _columns_and_signs(values: Matrix) -> tuple[Indices, Matrix]:
    """Return the library column and the sign of each point's twelve coefficients."""
    pattern, rest = np.divmod(values[:, 12:].astype(np.int64) - 1, 2 * _PRODUCTS)
    other, product = np.divmod(rest, _PRODUCTS)
    own = np.broadcast_to(np.arange(3), other.shape)
    terms = np.stack([1 + own, 1 + _OTHERS[own, other], 4 + product, 0 * own], axis=2)
    signs = 1.0 - 2 * (pattern[:, :, None] >> np.array([3, 2, 1, 0]) & 1)
    return (terms + _TERMS * own[:, :, None]).reshape(-1, 12), signs.reshape(-1, 12)


def decode(values: Matrix) -> Coefficients:
    columns, signs = _columns_and_signs(values)
    coefficients = np.zeros((len(values), 3 * _TERMS))
    np.put_along_axis(coefficients, columns, signs * values[:, :12], axis=1)
    return Coefficients(coefficients, np.empty(0))


def encode(equations: Coefficients) -> Vector:
    magnitudes, forms = [], []
    for state, own in enumerate(equations.coefficients.reshape(3, _TERMS)):
        other, product = np.abs(own[1 + _OTHERS[state]]).argmax(), np.abs(own[4:]).argmax()
        four = own[np.array([1 + state, 1 + _OTHERS[state, other], 4 + product, 0])]
        magnitudes += np.abs(four).tolist()
        forms.append(1 + ((four < 0) @ [8, 4, 2, 1] * 2 + other) * _PRODUCTS + product)
    return np.array([*magnitudes, *forms], dtype=float)


def _equations(values: Vector) -> Coefficients:
    return Coefficients(decode(values[None]).coefficients[0], np.empty(0))


class _Loss:
    def __init__(self, data: Matrix, logged: bool) -> None:
        self.terms, self._data, self._logged = CandidateTerms(STATES, 2), data, logged
        self.dynamics = LibraryDynamics(self.terms)

    def paths(self, values: Matrix, by: Indices | None = None) -> Matrix:
        """Simulate each point, as (point, row, states then sensitivities, state)."""
        spans, starts = (np.tile(each, (len(values), 1)) for each in ([0, len(TIMES)], START))
        layers = self.dynamics.simulate(
            decode(values), self.dynamics.runs(TIMES, spans), starts, _TOLERANCE, by
        )
        return layers.reshape(len(values), len(TIMES), -1, 3)

    def __call__(self, values: Matrix) -> Outputs:
        errors = (self.paths(values)[:, :, 0] - self._data) * WEIGHTS
        return Outputs(np.einsum("prs,prs->p", errors, errors))

    def derivatives(self, values: Matrix) -> tuple[Outputs, Derivatives]:
        """Give a zero coefficient a zero gradient, so that a local search adds no term."""
        errors = np.empty((len(values), self._data.size))
        jacobian = np.zeros((*values.shape, self._data.size))
        for row, (columns, signs) in enumerate(zip(*_columns_and_signs(values), strict=True)):
            [layers] = self.paths(values[row, None], columns)
            layers[:, 0] -= self._data
            layers *= WEIGHTS
            errors[row] = layers[:, 0].ravel()
            chain = values[row, :12] if self._logged else values[row, :12] != 0
            active_signs = (signs * chain)[:, None]
            jacobian[row, :12] = active_signs * layers[:, 4:].transpose(1, 0, 2).reshape(12, -1)
        with np.errstate(all="ignore"):
            gradient = 2 * (jacobian @ errors[:, :, None])[:, :, 0]
            hessian = 2 * jacobian @ jacobian.mT
            return Outputs((errors**2).sum(axis=1)), Derivatives(gradient, hessian)


def _library(loss: _Loss, data: Matrix) -> Library:
    groups = np.zeros((3, _TERMS), dtype=np.int64)
    for state, own in enumerate(groups):
        own[1 + _OTHERS[state]], own[4:] = 2 * state + 1, 2 * state + 2
    return Library(
        trajectories=[Trajectory(TIMES, data)],
        precision=np.zeros(3),
        dynamics=loss.dynamics,
        degrees=np.array([each.degree for each in loss.terms.candidates]),
        uses=np.zeros((_TERMS, 0), dtype=bool),
        ranges=np.zeros((0, 2)),
        allowed=np.ones(3 * _TERMS, dtype=bool),
        required=np.zeros(3 * _TERMS, dtype=bool),
        groups=groups.ravel(),
        max_terms=12,
        stages=[2],
    )


def _search_terms(library: Library, context: SearchContext) -> Vector:
    """Search the library from the start's own terms and others. Return the best model's point."""
    from psoapps.discovery.search import SearchHooks, TermSearch  # Slow to import.

    evaluator, space, start = context.evaluator, context.evaluator.space, context.start
    hooks = SearchHooks(evaluator.spend, partial(evaluator.begin, "refine"), lambda pool: None)
    with np.errstate(all="ignore"):
        search = TermSearch(library, library.trajectories, hooks, context.rng)
        reserve = min(_POLISH_EVALUATIONS, evaluator.remaining // 4 + 1)
        with evaluator.portion(evaluator.remaining - reserve, time_share=0.9):
            search.from_scratch(_equations(space.decode(start[None])[0]))
            search.finish()
    if search.pool.best is not None:
        start = space.encode(encode(search.pool.best.equations)[None])[0]
        evaluator.scores(start[None])  # Score it now, or the local search would get the credit.
    return start


def hiv(given: Mapping[str, object]) -> Problem:
    settings = configure(HivSettings, given, "hiv setting")
    data = measurements(settings.noise, settings.noise_seed)
    loss = _Loss(data, logged=settings.bounds != "paper")
    return Problem(
        name="hiv",
        title="HIV model inference",
        description=_DESCRIPTION,
        space=_space(settings.bounds),
        evaluate=loss,
        goal="loss",
        structure=Likelihood(
            derivatives=loss.derivatives,
            unit=lambda squares: np.maximum(2 * squares / data.size, _LEAST_UNIT),
            own_search=partial(_search_terms, _library(loss, data)),
        ),
        explain=lambda values: explain(
            loss.terms, _equations(values), loss.paths(values[None])[0, :, 0], data, settings.noise
        ),
        attachments=("model.yaml", "data.csv"),
        settings=as_record(settings),
        adjustable=describe(HivSettings),
    )
