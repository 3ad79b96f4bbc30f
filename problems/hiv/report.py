"""What a solution of `hiv` means: its equations, beside the true ones."""

import math

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import (
    Cell,
    Check,
    Explanation,
    KeyFigure,
    Panels,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.library import Coefficients
from psoapps.discovery.terms import CandidateTerms
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.saving import as_yaml
from psoapps.problems.hiv.data import START, STATES, TIMES, TRUTH, WEIGHTS, by_scipy

_PAPER_LOSS = 6_580
_MEANINGS = ("Uninfected cells C", "Infected cells I", "Free virus V")


def explain(
    vocabulary: CandidateTerms, equations: Coefficients, path: Matrix, data: Matrix, noisy: bool
) -> Explanation:
    written = DiscoveredEquations.of(vocabulary, equations)
    terms = written.terms
    loss, again, true_loss = (
        float((((each - data) * WEIGHTS) ** 2).sum())
        for each in (path, by_scipy(terms), by_scipy(TRUTH))
    )
    found, true = ({(s, t) for s, own in each.items() for t in own} for each in (terms, TRUTH))
    gaps = [abs(terms[s][t] / TRUTH[s][t] - 1) for s, t in found & true]
    headline = f"{len(found & true)} of the 8 true terms and {len(found - true) or 'no'} false"
    if found == true:
        headline = "The true model: all 8 terms and no others"
    lead = [
        f"With this noise the true model's loss is {true_loss:.4g}. The C V term of dV/dt is a "
        "thousandth of the V term, so noise hides it first."
        if noisy
        else f"The true model's loss is 0. The SpadePSO paper's runs average {_PAPER_LOSS:,}."
    ]
    plots = [
        Plot(
            x_label="Days",
            y_label=meaning,
            series=[
                Series("Model", TIMES, path[:, i]),
                Series("Data", TIMES, data[:, i], "points"),
            ],
        )
        for i, meaning in enumerate(_MEANINGS)
    ]
    keys = {"title": "HIV model", "t0": 0, **written.model_keys(START.tolist(), None)}
    return Explanation(
        headline=f"{headline}, with a loss of {loss:.3g}",
        lead=[Text(text) for text in lead],
        key_figures=[
            KeyFigure("Loss", f"{loss:.3g}"),
            KeyFigure("True terms", f"{len(found & true)} of 8"),
            KeyFigure("False terms", str(len(found - true))),
            KeyFigure("Worst true coefficient", f"{100 * max(gaps):.2g}% off" if gaps else "none"),
        ],
        sections=[
            Section("The equations", [written.typeset(), _comparison(terms, found | true)]),
            Section(
                "Simulation over data",
                [Panels(name="fit", caption="From the known start.", plots=plots, columns=3)],
            ),
        ],
        checks=[
            Check(
                "Loss, by SciPy's LSODA",
                loss,
                again,
                math.isclose(loss, again, rel_tol=1e-5, abs_tol=1e-6),
            )
        ],
        details={"terms": terms, "true_terms": len(found & true), "false_terms": len(found - true)},
        attachments={
            "model.yaml": as_yaml(ModelFile.read(keys)),
            "data.csv": Table(["t", *STATES], np.column_stack([TIMES, data]).tolist()),
        },
    )


def _comparison(terms: dict[str, dict[str, float]], keys: set[tuple[str, str]]) -> Table:
    rows: list[list[Cell]] = [
        [f"d{state}/dt", term, terms[state].get(term), TRUTH[state].get(term)]
        for state, term in sorted(keys)
    ]
    return Table(["Equation", "Term", "Found", "True"], rows)
