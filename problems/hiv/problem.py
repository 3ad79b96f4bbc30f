"""`hiv`: infer the terms and coefficients of an HIV model, as encoded by Tian et al. (2019)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.settings import as_record, configure, describe, number, one_of, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Derivatives, Likelihood, Outputs, SearchContext
from psoapps.core.variables import Variable
from psoapps.discovery.dynamics import LibraryDynamics
from psoapps.discovery.library import Coefficients, Library, Trajectory
from psoapps.discovery.terms import CandidateTerms
from psoapps.problems.hiv.data import START, STATES, TIMES, WEIGHTS, measurements
from psoapps.problems.hiv.report import explain

_TERMS = 10  # 1, then C, I and V, then their six products.
_PRODUCTS, _OTHERS = 6, np.array([[1, 2], [0, 2], [0, 1]])
_TOLERANCE = 1e-8
_POLISH_EVALUATIONS = 300
_SETTLED = 1e-5  # A loss that differs by less than a hundredth of this is the same.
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

    sizes = (coefficient(f"{state}_k{k}") for state in STATES for k in range(1, 5))
    return Space([*sizes, *(Variable.stepped(f"{state}_form", 1, 192, 1) for state in STATES)])


def _slots(values: Matrix) -> tuple[Indices, Matrix]:
    """For each point's twelve coefficients: its place in the library, and its sign."""
    pattern, rest = np.divmod(values[:, 12:].astype(np.int64) - 1, 2 * _PRODUCTS)
    other, product = np.divmod(rest, _PRODUCTS)
    own = np.broadcast_to(np.arange(3), other.shape)
    terms = np.stack([1 + own, 1 + _OTHERS[own, other], 4 + product, 0 * own], axis=2)
    signs = 1.0 - 2 * (pattern[:, :, None] >> np.array([3, 2, 1, 0]) & 1)
    return (terms + _TERMS * own[:, :, None]).reshape(-1, 12), signs.reshape(-1, 12)


def decode(values: Matrix) -> Coefficients:
    places, signs = _slots(values)
    coefficients = np.zeros((len(values), 3 * _TERMS))
    np.put_along_axis(coefficients, places, signs * values[:, :12], axis=1)
    return Coefficients(coefficients, np.empty(0))


def encode(equations: Coefficients) -> Vector:
    sizes, forms = [], []
    for state, own in enumerate(equations.coefficients.reshape(3, _TERMS)):
        other, product = np.abs(own[1 + _OTHERS[state]]).argmax(), np.abs(own[4:]).argmax()
        four = own[np.array([1 + state, 1 + _OTHERS[state, other], 4 + product, 0])]
        sizes += np.abs(four).tolist()
        forms.append(1 + ((four < 0) @ [8, 4, 2, 1] * 2 + other) * _PRODUCTS + product)
    return np.array([*sizes, *forms], dtype=float)


def _equations(values: Vector) -> Coefficients:
    return Coefficients(decode(values[None]).coefficients[0], np.empty(0))


class _Loss:
    def __init__(self, data: Matrix) -> None:
        self.vocabulary, self._data = CandidateTerms(STATES, 2), data

    @cached_property
    def dynamics(self) -> LibraryDynamics:
        return LibraryDynamics(self.vocabulary)

    def paths(self, values: Matrix, by: Indices | None = None) -> Matrix:
        """As (point, row, layer, state)."""
        spans, starts = (np.tile(each, (len(values), 1)) for each in ([0, len(TIMES)], START))
        layers = self.dynamics.simulate(decode(values), TIMES, spans, starts, _TOLERANCE, by)
        return layers.reshape(len(values), len(TIMES), -1, 3)

    def __call__(self, values: Matrix) -> Outputs:
        errors = (self.paths(values)[:, :, 0] - self._data) * WEIGHTS
        return Outputs(np.einsum("prs,prs->p", errors, errors))

    def derivatives(self, values: Matrix) -> tuple[Outputs, Derivatives]:
        """A coefficient of zero gets a zero gradient, so that a polish adds no term."""
        errors = np.empty((len(values), self._data.size))
        jacobian = np.zeros((*values.shape, self._data.size))
        for row, (places, signs) in enumerate(zip(*_slots(values), strict=True)):
            [layers] = self.paths(values[row, None], places)
            layers[:, 0] -= self._data
            layers *= WEIGHTS
            errors[row] = layers[:, 0].ravel()
            by_size = (signs * (values[row, :12] != 0))[:, None]
            jacobian[row, :12] = by_size * layers[:, 4:].transpose(1, 0, 2).reshape(12, -1)
        with np.errstate(all="ignore"):
            gradient = 2 * (jacobian @ errors[:, :, None])[:, :, 0]
            return Outputs((errors**2).sum(axis=1)), Derivatives(
                gradient, 2 * jacobian @ jacobian.mT
            )


def _library(loss: _Loss, data: Matrix) -> Library:
    rivalry = np.zeros((3, _TERMS), dtype=np.int64)
    for state, own in enumerate(rivalry):
        own[1 + _OTHERS[state]], own[4:] = 2 * state + 1, 2 * state + 2
    return Library(
        trajectories=[Trajectory(TIMES, data)],
        precision=np.zeros(3),
        dynamics=loss.dynamics,
        degrees=np.array([each.degree for each in loss.vocabulary.candidates]),
        uses=np.zeros((_TERMS, 0), dtype=bool),
        ranges=np.zeros((0, 2)),
        allowed=np.ones(3 * _TERMS, dtype=bool),
        required=np.zeros(3 * _TERMS, dtype=bool),
        rivalry=rivalry.ravel(),
        most_terms=12,
        stages=[2],
    )


def _search_terms(library: Library, context: SearchContext) -> Vector:
    """Search the library from the start's own terms and others. Return the best model's point."""
    from psoapps.discovery.search import Hooks, TermSearch  # Slow to import.

    evaluator, space, start = context.evaluator, context.evaluator.space, context.start
    hooks = Hooks(evaluator.spend, lambda step: evaluator.begin("refine", step), lambda pool: None)
    with np.errstate(all="ignore"):
        search = TermSearch(library, library.trajectories, hooks, context.rng)
        reserve = min(_POLISH_EVALUATIONS, evaluator.remaining // 4 + 1)
        with evaluator.portion(evaluator.remaining - reserve, time_share=0.9):
            search.from_scratch(_equations(space.decode(start[None])[0]))
            search.finish()
    if search.pool.best is not None:
        start = space.encode(encode(search.pool.best.equations)[None])[0]
        evaluator.scores(start[None])  # Now, so that the polish is not credited with this point.
    return start


def hiv(given: Mapping[str, object]) -> Problem:
    settings = configure(HivSettings, given, "hiv setting")
    data = measurements(settings.noise, settings.noise_seed)
    loss = _Loss(data)
    return Problem(
        name="hiv",
        title="HIV model inference",
        description=_DESCRIPTION,
        space=_space(settings.bounds),
        evaluate=loss,
        goal="loss",
        structure=Likelihood(
            derivatives=loss.derivatives,
            unit=lambda squares: np.maximum(2 * squares / data.size, _SETTLED),
            own_search=partial(_search_terms, _library(loss, data)),
        ),
        explain=lambda values: explain(
            loss.vocabulary,
            _equations(values),
            loss.paths(values[None])[0, :, 0],
            data,
            settings.noise > 0,
        ),
        attachments=("model.yaml", "data.csv"),
        settings=as_record(settings),
        adjustable=describe(HivSettings),
    )
