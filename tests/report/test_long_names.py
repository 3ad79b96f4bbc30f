"""Long names are shortened to fit a figure, and still tell its parts apart."""

from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps.report.sections.wording import abbreviated

TIMES = [0.0, 1.0, 2.0, 4.0]


@pytest.mark.parametrize(
    ("names", "short"),
    [
        (["P01", "P02"], ["P01", "P02"]),
        (["Alexandra", "Bo"], ["Alexa…", "Bo"]),
        (["patient-001", "patient-002"], ["…t-001", "…t-002"]),
        (["trial-01-placebo", "trial-02-placebo"], ["…1-pl…", "…2-pl…"]),
        (["a-trial-1-placebo", "a-trial-2-placebo", "b-trial-1-placebo"], ["#1", "#2", "#3"]),
    ],
)
def test_shortened_names_still_differ(names, short):
    assert abbreviated(names, 6) == short


def decays(count, **keys):
    names = [f"a study with a very long name, subject {n:02}" for n in range(count)]
    rng = np.random.default_rng(0)
    rates = 0.4 * np.exp(0.3 * rng.normal(size=count))
    y = 10 * np.exp(-np.outer(rates, TIMES)).ravel() + 0.1 * rng.normal(size=count * len(TIMES))
    data = {"id": np.repeat(names, len(TIMES)), "t": TIMES * count, "y": y}
    model = {
        "equations": {"y": "-k * y"},
        "initial": {"y": 10},
        "experiments": {"by": "id"},
        "parameters": {"k": {"start": 0.4, **keys}},
    }
    return names, model, data


def test_a_simulation_draws_each_experiment_though_their_names_begin_alike():
    _, model, data = decays(3)

    psoapps.simulate(model, data, out="run")

    drawn = Path("run/figures/simulated.svg").read_text(encoding="utf-8")
    assert all(f"subject {n:02}" in drawn for n in range(3))


def test_a_populations_panels_have_short_titles_and_a_key():
    names, model, data = decays(18, random="lognormal")

    result = psoapps.fit(model, data, seed=1)

    sections = {each.title: each.blocks for each in result.presenter.explanation.sections}
    trellis, key = sections["Each subject"]
    assert [plot.title for plot in trellis.plots] == [f"…ct {n:02}" for n in range(18)]
    assert key.rows == [(plot.title, name) for plot, name in zip(trellis.plots, names, strict=True)]
