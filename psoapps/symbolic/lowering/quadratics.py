"""Convex and concave quadratic forms, rewritten as sums of squares so that they relax exactly."""

from collections import defaultdict

import numpy as np

from psoapps.core.program import POWER, PRODUCT
from psoapps.symbolic.lowering.forms import Form
from psoapps.symbolic.lowering.nodes import Nodes
from psoapps.symbolic.lowering.smooth import Smooth

_LARGEST = 300  # The squares of a form in more variables are too dense to be of use.
_ROUNDING = 1e-13  # An eigenvalue below this share of the largest is 0.
_WIDEST_DIAGONAL = 1e6  # With a greater ratio, the smallest terms would be lost in rounding.


def as_squares(form: Form, nodes: Nodes, smooth: Smooth) -> Form:
    """Return the form, with its quadratic part as squares if that part is definite."""
    factors = {}
    for index in form.terms:
        node = nodes[index]
        if node.kind == PRODUCT or (node.kind == POWER and node.constant == 2):
            factors[index] = nodes.form(node.arguments[0]), nodes.form(node.arguments[-1])
    crossed = [nodes[index] for index in factors if nodes[index].kind == PRODUCT]
    used = sorted({each for pair in factors.values() for factor in pair for each in factor.terms})
    if all(any(_is_on_off(nodes, i) for i in node.arguments) for node in crossed):
        return form  # Such products are linear already.
    if len(used) > _LARGEST:
        return form
    position = {index: column for column, index in enumerate(used)}
    matrix, rest = np.zeros((len(used), len(used))), defaultdict[int, float](float)
    constant = form.constant
    for index, weight in form.terms.items():
        if index not in factors:
            rest[index] += weight
            continue
        a, b = factors[index]
        block = np.ix_([position[i] for i in a.terms], [position[i] for i in b.terms])
        matrix[block] += weight * np.outer(list(a.terms.values()), list(b.terms.values()))
        constant += weight * a.constant * b.constant
        for each, coefficient in (a * b.constant + b * a.constant).terms.items():
            rest[each] += weight * coefficient
    if not (diagonal := np.abs(np.diag(matrix))).all():
        return form
    is_uneven = diagonal.max() > _WIDEST_DIAGONAL * diagonal.min()
    scales = np.sqrt(diagonal) if is_uneven else np.ones(len(used))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(scales, scales))
    vectors *= scales[:, None]
    kept = np.abs(values) > _ROUNDING * np.abs(values).max()
    if values[kept].min() < 0 < values[kept].max():
        return form
    squares = [
        (value, smooth.power(Form({i: w for i, w in zip(used, vector, strict=True) if w}), 2))
        for value, vector in zip(values[kept].tolist(), vectors.T[kept].tolist(), strict=True)
    ]
    return Form.combination([(1.0, Form(rest, constant)), *squares])


def _is_on_off(nodes: Nodes, index: int) -> bool:
    return nodes[index].whole and nodes[index].upper - nodes[index].lower <= 1
