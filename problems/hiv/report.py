"""The report of a solution of `hiv`: its equations, beside the true ones."""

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
from psoapps.discovery.terms import CandidateTerms, Coefficients
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.saving import as_yaml
from psoapps.problems.hiv.data import START, STATES, TIMES, TRUTH, WEIGHTS, by_scipy

_PAPER_LOSS = 6_580
_STATE_LABELS = ("Uninfected cells C", "Infected cells I", "Free virus V")


def explain(
    candidates: CandidateTerms, equations: Coefficients, path: Matrix, data: Matrix, noise: float
) -> Explanation:
    written = DiscoveredEquations.of(candidates, equations)
    terms = written.terms
    loss, scipy_loss, true_loss = (
        float((((each - data) * WEIGHTS) ** 2).sum())
        for each in (path, by_scipy(terms), by_scipy(TRUTH))
    )
    found, true = ({(s, t) for s, own in each.items() for t in own} for each in (terms, TRUTH))
    gaps = [abs(terms[s][t] / TRUTH[s][t] - 1) for s, t in found & true]
    headline = f"{len(found & true)} of the 8 true terms and {len(found - true) or 'no'} false"
    if found == true:
        headline = "The true model: all 8 terms and no others"
    lead = f"The true model's loss is 0. The SpadePSO paper's runs average {_PAPER_LOSS:,}."
    if noise > 0:
        lead = (
            f"With this noise the true model's loss is {true_loss:.4g}. The C V term of dV/dt is a "
            "thousandth of the V term, so noise hides it first."
        )
    plots = []
    for label, simulated, measured in zip(_STATE_LABELS, path.T, data.T, strict=True):
        series = [Series("Model", TIMES, simulated), Series("Data", TIMES, measured, "points")]
        plots.append(Plot(x_label="Days", y_label=label, series=series))
    figure = Panels(name="fit", caption="From the known start.", plots=plots, columns=3)
    agrees = math.isclose(loss, scipy_loss, rel_tol=1e-5, abs_tol=1e-6)
    rows: list[list[Cell]] = [
        [f"d{s}/dt", t, terms[s].get(t), TRUTH[s].get(t)] for s, t in sorted(found | true)
    ]
    comparison = Table(["Equation", "Term", "Found", "True"], rows)
    keys = {"title": "HIV model", "t0": 0, **written.model_keys(START.tolist(), None)}
    return Explanation(
        headline=f"{headline}, with a loss of {loss:.3g}",
        lead=[Text(lead)],
        key_figures=[
            KeyFigure("Loss", f"{loss:.3g}"),
            KeyFigure("True terms", f"{len(found & true)} of 8"),
            KeyFigure("False terms", str(len(found - true))),
            KeyFigure("Worst true coefficient", f"{100 * max(gaps):.2g}% off" if gaps else "none"),
        ],
        sections=[
            Section("The equations", [written.typeset(), comparison]),
            Section("Simulation over data", [figure]),
        ],
        checks=[Check("Loss, by SciPy's LSODA", loss, scipy_loss, agrees)],
        details={"terms": terms, "true_terms": len(found & true), "false_terms": len(found - true)},
        attachments={
            "model.yaml": as_yaml(ModelFile.read(keys)),
            "data.csv": Table(["t", *STATES], np.column_stack([TIMES, data]).tolist()),
        },
    )
