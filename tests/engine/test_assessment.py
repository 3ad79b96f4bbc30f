"""The estimate of one design's chance of failure, against normal theory."""

import numpy as np
import pytest
from scipy import stats

from psoapps import Problem
from psoapps.engine.budget import Budget
from psoapps.engine.reliability.assessment import assess
from psoapps.engine.reliability.responses import Responses
from psoapps.workflows.problems import load_problem


def test_few_samples_find_where_a_rule_of_pass_or_fail_fails():
    stated = Problem(
        variables={"size": (0, 9)},
        uncertain={name: {"normal": [0, 1]} for name in "ab"},
        minimize="size",
        constraints={"holds": {"rule": "(1 if size > a + b else 0) >= 1", "reliability": 0.999}},
    )
    problem = load_problem(stated, {})
    responses = Responses(problem, Budget())
    design = np.where([name == "size" for name in problem.space.names], 4.5, problem.space.lower)

    found = [assess(responses, design, 3_000, np.random.default_rng(seed)) for seed in range(20)]

    chances = [each.failures[0].value for each in found]
    assert chances == pytest.approx([stats.norm.sf(4.5 / 2**0.5)] * 20, rel=0.2)
