"""The entries of vectors and matrices: their names, and the values that are given for them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psoapps.core import capacity
from psoapps.core.errors import shape_in_words
from psoapps.inputs.entry import Entry

Shape: TypeAlias = tuple[int, ...]
Cells: TypeAlias = NDArray[Any]  # An `Entry` in each place.
_MOST_AXES = 2


def entry_names(name: str, shape: Shape) -> list[str]:
    """Return `x`, or `x[0]` and on, or `x[0,0]` and on, row by row."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def cells_of(entry: Entry, expand: Callable[[Entry], Entry] | None) -> Cells:
    """Return one value, a list or a list of rows as an array. `expand` works out formulas."""
    shape: Shape = ()
    cells = [entry]
    while True:
        if expand and any(isinstance(c.value, dict) and "file" in c.value for c in cells):
            raise entry.error(
                f"`{entry.key}` can't read a table itself. Name the table under `constants`, and "
                "use that name here."
            )
        cells = list(map(expand, cells)) if expand else cells
        lengths = {len(cell.value) if isinstance(cell.value, list) else None for cell in cells}
        if lengths <= {None}:
            return np.array(cells, dtype=object).reshape(shape)
        if len(lengths) > 1:
            found = " and ".join(sorted("a number" if n is None else str(n) for n in lengths)[:2])
            raise entry.error(
                f"the rows of `{entry.key}` differ in size: {found}. Make them alike."
            )
        if len(shape) == _MOST_AXES:
            raise entry.error(f"`{entry.key}` nests too deeply. Give a list, or a list of rows.")
        shape += (len(cells[0].sequence()),)
        cells = [item for cell in cells for item in cell.sequence()]
        capacity.VARIABLES.require(len(cells), entry.place)


def spread(values: Any, shape: Shape, what: str, entry: Entry) -> list[Any]:
    """Return a value for each entry, from one for all, one for each column or row, or one each."""
    values = np.asarray(values, dtype=object)
    is_column = len(shape) == 2 and values.shape in ((shape[0], 1), (1, shape[1]))
    if not is_column and values.shape != shape[max(len(shape) - values.ndim, 0) :]:
        fix = "Give one, or one each."
        if len(shape) == 2:
            fix = "Give one, one each, one for each column, or v[:, None] with one for each row."
        count = " by ".join(map(str, values.shape))
        size = shape_in_words(shape) if shape else "a single variable"
        raise entry.error(f"there are {count} {what} for {size}. {fix}")
    return list(np.broadcast_to(values, shape).flat)


def shape_of_bounds(name: str, bounds: Entry, ends: Sequence[Cells]) -> Shape:
    """Return the shape of a variable that states no `size`, which is that of its bounds."""
    shape = max((end.shape for end in ends), key=lambda each: (len(each), math.prod(each)))
    if not all(end.size for end in ends):
        raise bounds.error(f"a bound of {name!r} is an empty list. Give it numbers.")
    return shape
