"""The ten-bar plane truss, analysed by finite elements (Venkayya 1971; Schmit and Farshi 1974)."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Drawing, Mark, Section, Stroke, Table
from psoapps.core.problem import Constraint, Problem, Readings
from psoapps.core.settings import number, setting
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable

MODULUS, DENSITY = 10_000.0, 0.1  # ksi, lb/in^3
NODES = np.array([(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)], dtype=float)
MEMBERS = (
    np.array([(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]) - 1
)
FREE_NODES, LOADED_NODES = 4, (1, 3)  # The last two nodes are pinned.
_CATALOGUE_AREAS = """
    1.62 1.80 1.99 2.13 2.38 2.62 2.63 2.88 2.93 3.09 3.13 3.38 3.47 3.55 3.63 3.84 3.87 3.88 4.18
    4.22 4.49 4.59 4.80 4.97 5.12 5.74 7.22 7.97 11.50 13.50 13.90 14.20 15.50 16.00 16.90 18.80
    19.90 22.00 22.90 26.50 30.00 33.50
"""
SECTIONS = tuple(map(float, _CATALOGUE_AREAS.split()))  # in^2

_SPANS = NODES[MEMBERS[:, 1]] - NODES[MEMBERS[:, 0]]
LENGTHS = np.hypot(*_SPANS.T)


def _compatibility_matrix() -> Matrix:
    """Return each member's elongation per unit x and y displacement of each free node."""
    matrix = np.zeros((len(MEMBERS), len(NODES), 2))
    for member, (start, end) in enumerate(MEMBERS):
        matrix[member, end] = _SPANS[member] / LENGTHS[member]
        matrix[member, start] = -matrix[member, end]
    return matrix[:, :FREE_NODES].reshape(len(MEMBERS), -1)


_COMPATIBILITY = _compatibility_matrix()


@dataclass(frozen=True)
class TrussSettings:
    load: float = setting(100.0, number(positive=True), "Downward load on nodes 2 and 4, kip")
    stress: float = setting(25.0, number(positive=True), "Allowed stress, ksi")
    displacement: float = setting(2.0, number(positive=True), "Allowed displacement, in")


def analyse(areas: Matrix, load: float) -> tuple[Matrix, Matrix]:
    """Return the members' stresses, tension positive, and the free nodes' displacements."""
    forces = np.zeros((FREE_NODES, 2))
    forces[LOADED_NODES, 1] = -load
    areas = np.where(areas > 0, areas, np.nan)  # A user's design may have a zero area.
    stiffness = (_COMPATIBILITY.T * (MODULUS * areas / LENGTHS)[:, None]) @ _COMPATIBILITY
    displacements = np.linalg.solve(stiffness, forces.ravel())
    return MODULUS * displacements @ _COMPATIBILITY.T / LENGTHS, displacements.astype(float)


def ten_bar_truss(settings: TrussSettings, discrete: bool) -> Problem:
    def area(name: str) -> Variable:
        if discrete:
            return Variable.catalogue(name, SECTIONS, "in^2")
        return Variable(name, 0.1, 35, "in^2")

    limits = np.repeat([settings.stress, settings.displacement], [len(MEMBERS), 2 * FREE_NODES])

    def responses(areas: Matrix) -> Matrix:
        return np.abs(np.hstack(analyse(areas, settings.load)))

    stresses = [Constraint(f"stress_{k + 1}", unit="ksi") for k in range(len(MEMBERS))]
    freedoms = [f"{node + 1}{axis}" for node in range(FREE_NODES) for axis in "xy"]
    source = "Rajeev and Krishnamoorthy (1992)" if discrete else "Venkayya (1971)"
    return Problem(
        name="ten-bar-truss-discrete" if discrete else "ten-bar-truss",
        title="Ten-bar truss, from a catalogue" if discrete else "Ten-bar truss",
        description=(
            "The lightest two-bay cantilever truss of aluminium, 720 in long and 360 in deep, "
            "with limits on every stress and displacement. The variables are the members' areas. "
            f"From {source}."
        ),
        space=Space(area(f"A{member + 1}") for member in range(len(MEMBERS))),
        evaluate=lambda areas: Outputs(DENSITY * areas @ LENGTHS, 1 - responses(areas) / limits),
        goal="weight",
        unit="lb",
        constraints=(*stresses, *(Constraint(f"disp_{each}", unit="in") for each in freedoms)),
        readings=lambda areas: Readings(responses(areas[None])[0], limits, limits, {}),
        pictures=lambda areas: [_picture(areas, settings.load)],
    )


def _picture(areas: Vector, load: float) -> Section:
    stresses = analyse(areas[None], load)[0][0]
    strokes, marks, rows = [], [], []
    for member, (start, end) in enumerate(NODES[MEMBERS]):
        kind = "Tension" if stresses[member] >= 0 else "Compression"
        width = 0.5 + 13 * np.sqrt(areas[member] / areas.max())
        strokes.append(Stroke(kind, (start[0], end[0]), (start[1], end[1]), float(width)))
        along = 0.27 if LENGTHS[member] > 361 else 0.5  # Diagonals cross at their middles.
        marks.append(Mark(f"A{member + 1}", *(start + along * (end - start))))
        nodes, area, stress = MEMBERS[member] + 1, areas[member], stresses[member]
        figures = f"{area:.4g}", f"{area * stress:.1f}", f"{stress:.2f}"
        rows.append((f"A{member + 1}", f"{nodes[0]} to {nodes[1]}", *figures))
    for node, (x, y) in enumerate(NODES):
        support = ", pinned" if node >= FREE_NODES else ""
        force = f", {load:g} kip ↓" if node in LOADED_NODES else ""
        marks.append(Mark(f"node {node + 1}{support}{force}", x, y + (34 if y else -34)))
    drawing = Drawing(
        name="truss",
        caption="The truss. A member's drawn width follows the square root of its area.",
        x_label="x (in)",
        y_label="y (in)",
        strokes=strokes,
        marks=marks,
    )
    columns = ["Member", "Nodes", "Area (in^2)", "Force (kip)", "Stress (ksi)"]
    return Section("The truss", [drawing, Table(columns, rows, "Tension is positive.")])
