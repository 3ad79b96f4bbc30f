"""How many samples each part of the search for a reliable design may take."""

from dataclasses import dataclass, replace

from psoapps.core.problem import Problem
from psoapps.engine.budget import DEFAULT_EVALUATIONS, Limits
from psoapps.engine.front import SIZE

# Samples of formulas cost no evaluations. Their number is limited by the memory that they take.
_NUMBERS, _FEWEST, _MOST, _ROUND_SHARE = 10_000_000, 2_000, 1_000_000, 0.2
_FIXED, _FIXED_IF_LARGE, _LARGE = 256, 64, 100
# The user's code gets these shares of the budget.
_CHECK_SHARE, _ROUND_SHARE_OF_CALLS, _SOBOL_SHARE = 0.15, 0.025, 0.04
_FEWEST_CALLS, _CALLS_PER_FIXED, _CALLS_PER_DESIGN = 8, 3_000, 1_000
_SAMPLES_PER_DESIGN, _GUIDES, _GUIDES_OF_CODE = 20_000, 7, 3
_PER_VARIABLE_ON_A_SURROGATE = 3_000


@dataclass(frozen=True)
class Effort:
    evaluations: int  # The whole budget, or an estimate of it if only the time is limited.
    fixed: int  # The sample on which a search judges a mean or a quantile.
    each_round: int  # The sample that corrects that judgement.
    check: int  # The fresh sample for each design.
    sobol: int
    designs: int = 1  # How many are checked.
    guides: int = 1  # How many correct the search of a front.
    reserve: int = 0  # The evaluations that the search must leave,
    checking: int = 0  # and how many of them are for the checks.
    rough: bool = False  # The answer only says where to simulate next.

    @classmethod
    def of(cls, problem: Problem, limits: Limits) -> "Effort":
        if problem.simulation is None:
            width = len(problem.space) + len(problem.constraints)
            check = min(max(_NUMBERS // width, _FEWEST), _MOST)
            fixed = _FIXED if width < _LARGE else _FIXED_IF_LARGE
            each_round = max(int(_ROUND_SHARE * check), _FEWEST)
            effort = cls(limits.evaluations or DEFAULT_EVALUATIONS, fixed, each_round, check, check)
            if not problem.objectives:
                return effort
            each = min(check, _SAMPLES_PER_DESIGN)
            effort = replace(effort, fixed=_FIXED_IF_LARGE, each_round=each, check=each)
            return replace(effort, designs=SIZE, guides=_GUIDES)
        calls = limits.calls_allowed(problem)
        fixed = min(2 ** max((calls // _CALLS_PER_FIXED).bit_length() - 2, 3), _FIXED)
        each_round = max(int(_ROUND_SHARE_OF_CALLS * calls), _FEWEST_CALLS)
        check, sobol = max(int(_CHECK_SHARE * calls), _FEWEST_CALLS), int(_SOBOL_SHARE * calls)
        reserve = min(check + each_round + sobol + 1, calls // 2)
        effort = cls(
            calls, fixed, each_round, min(check, _MOST), sobol, reserve=reserve, checking=check
        )
        if not problem.objectives:
            return effort
        designs = min(max(check // _CALLS_PER_DESIGN, 2), SIZE)
        each_round = max(each_round // _GUIDES_OF_CODE, _FEWEST_CALLS)
        effort = replace(effort, each_round=each_round, check=check // designs)
        return replace(effort, designs=designs, guides=_GUIDES_OF_CODE)

    @classmethod
    def to_assess(cls, problem: Problem, calls: int) -> "Effort":
        effort = cls.of(replace(problem, objectives=()), Limits(calls))
        if problem.simulation is None:
            return effort
        return replace(effort, check=max(3 * calls // 4, _FEWEST_CALLS), sobol=calls // 4)

    @classmethod
    def on_surrogate(cls, model: Problem, rough: bool) -> "Effort":
        """Each sample of a Gaussian process costs as much as a thousand of a formula."""
        evaluations = _PER_VARIABLE_ON_A_SURROGATE * (int(model.space.movable.sum()) + 1)
        each_round, check = (1_000, 10_000) if rough else (8_000, 30_000)
        if model.objectives:
            return cls(evaluations, 16, each_round // 2, 4_000, 4_000, 20, 4, rough=rough)
        return cls(evaluations, 16, each_round, check, 8_000, rough=rough)
