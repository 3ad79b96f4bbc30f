"""Affine forms: a constant plus multiples of a program's nodes."""

import math
from collections.abc import Iterable


class UnsupportedError(Exception):
    """The formulas have no factorable program, or too large a one. They stay a black box."""


class Form:
    """An affine form. It is never changed once it is made."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[int, float], constant: float = 0.0) -> None:
        if math.isnan(constant):  # The bounds have shown that this part is never defined.
            raise UnsupportedError
        self.terms, self.constant = terms, constant

    @classmethod
    def of(cls, node: int) -> "Form":
        return cls({node: 1.0})

    @classmethod
    def number(cls, value: float) -> "Form":
        return cls({}, float(value))

    @classmethod
    def combination(cls, parts: Iterable[tuple[float, "Form"]]) -> "Form":
        """Return the sum of forms, each multiplied by its factor."""
        terms: dict[int, float] = {}
        constant = 0.0
        for factor, form in parts:
            constant += factor * form.constant
            for node, weight in form.terms.items():
                terms[node] = terms.get(node, 0.0) + factor * weight
        return cls({node: weight for node, weight in terms.items() if weight}, constant)

    @classmethod
    def total(cls, forms: Iterable["Form"]) -> "Form":
        return cls.combination((1.0, form) for form in forms)

    @property
    def single(self) -> tuple[int, float] | None:
        """The form's node with its coefficient, if it has just one."""
        return next(iter(self.terms.items())) if len(self.terms) == 1 else None

    def __add__(self, other: "Form | float") -> "Form":
        if isinstance(other, Form):
            return Form.combination(((1.0, self), (1.0, other)))
        return Form(self.terms, self.constant + other)

    def __sub__(self, other: "Form | float") -> "Form":
        if isinstance(other, Form):
            return Form.combination(((1.0, self), (-1.0, other)))
        return Form(self.terms, self.constant - other)

    def __mul__(self, factor: float) -> "Form":
        return Form.combination(((factor, self),))

    def __neg__(self) -> "Form":
        return self * -1.0
