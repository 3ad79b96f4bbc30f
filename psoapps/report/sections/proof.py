"""The report's account of what was proven: the best design, a bound, or that none is feasible."""

from dataclasses import replace

from psoapps.core.blocks import Explanation, Text
from psoapps.core.problem import Problem
from psoapps.engine.formulas import Proof
from psoapps.engine.verify import Design
from psoapps.report.sections.wording import percent, with_unit

_LINEAR = "The problem is linear, or could be rewritten to be, and HiGHS solved it."
_RELAXED = "The bound comes from branch and bound on the problem's formulas."
_WIDEST_GAP = 0.5  # A bound that is further off tells the reader nothing.


def with_proof(
    explanation: Explanation, problem: Problem, design: Design, proof: Proof | None
) -> Explanation:
    if proof is None:
        return explanation
    if proof.infeasible:
        text = "It is proven that no design within the bounds meets all the limits."
        return replace(explanation, lead=[Text(text), *explanation.lead])
    if proof.bound is None or any(each.tone == "warning" for each in explanation.lead):
        return explanation
    limit = f"No feasible design has its {problem.goal} {'above' if problem.maximize else 'below'} "
    limit += with_unit(proof.bound, problem.unit)
    gap = abs(design.objective - proof.bound) / (abs(design.objective) or 1)
    headline = explanation.headline
    if not design.feasible:
        text = f"{limit}."
    elif proof.exact:
        headline += ", proven optimal"
        text = f"This design is proven optimal. {_LINEAR if proof.linear else _RELAXED}"
    elif proof.optimal:
        headline += ", proven within 0.01% of the best"
        text = f"{limit}: that is proven. {_RELAXED}"
    elif gap < _WIDEST_GAP:
        text = f"{limit}, so at most {percent(gap)} is left to gain."
    else:
        return explanation
    return replace(explanation, headline=headline, lead=[Text(text), *explanation.lead])
