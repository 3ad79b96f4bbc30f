"""Names for the array shapes that pass between packages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]  # A batch has one row for each point.
Complex: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
NamedColumns: TypeAlias = list[tuple[str, NDArray[Any]]]  # A table, in which names may repeat.
