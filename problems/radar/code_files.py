"""Writing a phase code to files, and reading one from a user's file."""

import io
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.blocks import Table
from psoapps.core.errors import InputError, listing
from psoapps.inputs.archives import require_unpackable
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables import Column, read_table
from psoapps.inputs.tables.delimited import read_lines
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.workbook import is_workbook

NAMES = CSV, NPY, MAT, IQ = "code.csv", "code.npy", "code.mat", "code.iq"
_BINARY = (".npy", ".npz", ".mat", ".iq", ".cf32")
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", *_BINARY)
_PHASES = ("phase", "phases", "theta", "angle", "phi")
_PARTS = (("real", "imag"), ("re", "im"), ("i", "q"), ("real", "imaginary"))
_UNITS = {
    "rad": 1.0,
    "radians": 1.0,
    "deg": math.pi / 180,
    "degrees": math.pi / 180,
    "°": math.pi / 180,
    "cycles": math.tau,
    "turns": math.tau,
}
_UNIT_ADVICE = (
    "Give the phases, in a table's column `phase (rad)`, `phase (deg)` or `phase (cycles)`."
)
_RIPPLE = 0.01  # The relative variation in amplitude that is put down to rounding.


def exported(phases: Vector) -> dict[str, Table | bytes]:
    from scipy.io import savemat

    chips, array, matlab = np.exp(1j * phases), io.BytesIO(), io.BytesIO()
    np.save(array, chips)
    savemat(matlab, {"code": chips, "phase": phases}, oned_as="column")
    columns = range(len(chips)), phases.tolist(), chips.real.tolist(), chips.imag.tolist()
    rows = list(zip(*columns, strict=True))
    return {
        CSV: Table(["index", "phase", "real", "imag"], rows),
        NPY: array.getvalue(),
        MAT: matlab.getvalue(),
        IQ: chips.astype("<c8").tobytes(),
    }


def read_code(path: Path, symbols: int | None = None) -> Vector:
    """Return a code's phases, from 0 to 2 pi. `symbols` is the alphabet's size, if known."""
    reader = _from_arrays if path.suffix.lower() in _BINARY else _from_table
    phases = reader(path, symbols)
    if len(phases) < 2:
        raise InputError(f"{path}: a code needs at least 2 chips. Put one on each row.")
    return np.asarray(phases % math.tau % math.tau)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    suffix = path.suffix.lower()
    try:
        capacity.FILE_BYTES.require(path.stat().st_size, path)
        if suffix == ".npy":
            return {"code": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
        if suffix not in (".mat", ".npz"):
            return {"code": np.frombuffer(path.read_bytes(), "<c8")}
        from scipy.io import loadmat, whosmat

        if suffix == ".mat":  # Either kind may be compressed.
            capacity.CELLS.require(sum(math.prod(shape) for _, shape, _ in whosmat(path)), path)
        else:
            require_unpackable(path)
        with path.open("rb") as file:
            found = loadmat(file) if suffix == ".mat" else np.load(file, allow_pickle=False)
            return {n: np.asarray(x) for n, x in found.items() if np.size(x) > 1 and n[:2] != "__"}
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise nearly anything.
        cause = getattr(error, "strerror", None) or error
        message = f"{path}: can't read it: {cause}. Check it, or save the code as CSV."
        raise InputError(message) from None


def _from_arrays(path: Path, symbols: int | None) -> Vector:
    def vector(name: str) -> np.ndarray:
        array = found[name]
        capacity.ROWS.require(array.size, path)
        is_vector = array.size == max(array.shape, default=0)
        if not (array.dtype.kind in "iufc" and is_vector and np.isfinite(array).all()):
            raise InputError(
                f"{path}: this is no vector of finite numbers, but {array.dtype} of the shape "
                f"{array.shape}. Save the complex chips, or their phases."
            )
        return array.ravel()

    def place(row: int) -> str:
        return f"{path}, chip {row}"

    found = {normalised_name(name): array for name, array in _arrays(path).items()}
    for real, imag in _PARTS if "code" not in found else ():
        if real in found and imag in found and found[real].size == found[imag].size:
            return _angles(vector(real) + 1j * vector(imag), place)
    if "code" not in found and len(found) != 1:
        raise InputError(
            f"{path}: which of {listing(found) or 'its variables'} is the code? Name it `code`."
        )
    name = "code" if "code" in found else next(iter(found))
    unit = next((_UNITS[u] for u in _UNITS for stem in _PHASES if name == stem + u), None)
    return (
        _from_unlabelled(vector(name), place, symbols) if unit is None else unit * vector(name).real
    )


def _from_table(path: Path, symbols: int | None) -> Vector:
    if (numbers := _unlabelled_numbers(path)) is not None:
        return _from_unlabelled(numbers, lambda row: f"{path}, number {row + 1}", symbols)
    table = read_table(path, expected=[*_PHASES, "real", "imag"])
    named = {normalised_name(column.name): column for column in table.columns}
    phases = chips = None
    for column in table.columns:
        stem = next((name for name in _PHASES if normalised_name(column.name).startswith(name)), "")
        unit = normalised_name(column.unit or "") or normalised_name(column.name).removeprefix(stem)
        if phases is None and (unit in _UNITS or (stem and not unit)):
            values = _numbers(column)
            phases = values * _UNITS[unit] if unit else _radians(values, column.place)
        elif stem and column.unit and unit not in _UNITS:
            raise table.error(f"the unit of {column.header!r} is unknown. Use rad, deg or cycles.")
    for real, imag in _PARTS:
        if real in named and imag in named:
            chips = _angles(_numbers(named[real]) + 1j * _numbers(named[imag]), named[real].place)
    if phases is not None and chips is not None:
        gaps = np.abs(np.exp(1j * phases) - np.exp(1j * chips))
        if gaps.max() > 2 * _RIPPLE:
            raise InputError(
                f"{table.place(int(gaps.argmax()))}: the phase disagrees with the real and "
                "imaginary parts. Correct one, or remove its columns."
            )
    if (found := chips if phases is None else phases) is None:
        others = [column for name, column in named.items() if name not in ("index", "column1")]
        if len(others) != 1:
            raise table.error(
                "which columns hold the code? Name one `phase`, or two `real` and `imag`."
            )
        found = _from_unlabelled(_numbers(others[0]), others[0].place, symbols)
    if "index" not in named:
        return found
    index = _numbers(named["index"])
    if (breaks := np.diff(np.sort(index)) != 1).any():
        row = int(index.argsort(kind="stable")[1 + breaks.argmax()])
        raise InputError(
            f"{named['index'].place(row)}: a chip is missing or repeated here. Correct the rows."
        )
    return found[index.argsort()]


def _unlabelled_numbers(path: Path) -> np.ndarray | None:
    """Read one column or row with no header, of real numbers or NumPy or MATLAB complex ones."""
    lines = [] if is_workbook(path) else [line for line in read_lines(path) if line.strip()]
    cells = lines[0].replace(",", " ").replace(";", " ").split() if len(lines) == 1 else lines
    entries = [Entry(cell.strip(), str(path)) for cell in cells]
    if entries and all(each.is_number for each in entries):
        return np.array([each.number() for each in entries])
    with suppress(ValueError):
        chips = np.array([complex(cell.replace(" ", "").replace("i", "j")) for cell in cells])
        return chips if cells and np.isfinite(chips).all() else None
    return None


def _numbers(column: Column) -> Vector:
    if np.isnan(values := column.numbers()).any():
        row = int(np.isnan(values).argmax())
        raise InputError(f"{column.place(row)}: this is empty. Fill it in.")
    return values


def _from_unlabelled(
    values: np.ndarray, place: Callable[[int], str], symbols: int | None
) -> Vector:
    """Read values as chips if complex or all +-1, else as symbols if possible, else radians."""
    if values.dtype.kind == "c" or (np.abs(values) == 1).all():
        return _angles(values.astype(complex), place)
    if symbols and ((values % 1 == 0) & (values >= 0) & (values < symbols)).all():
        return np.asarray(math.tau / symbols * values)
    return _radians(values.astype(float), place)


def _radians(values: Vector, place: Callable[[int], str]) -> Vector:
    """Return the values as radians, but refuse any that look like degrees or symbols."""
    row, in_quarters = int(np.abs(values).argmax()), (values * 4 % 1 == 0).all()
    if 45 <= abs(values[row]) <= 360 and (in_quarters or np.abs(np.diff(values)).max() > 90):
        raise InputError(f"{place(row)}: is {values[row]:g} in degrees? {_UNIT_ADVICE}")
    if (values % 1 == 0).all() and values.any():
        raise InputError(
            f"{place(0)}: whole numbers could be signs, symbols, bits or degrees. {_UNIT_ADVICE} "
            "For symbols from 0 to M - 1, add --set phases=M."
        )
    return values


def _angles(chips: np.ndarray, place: Callable[[int], str]) -> Vector:
    amplitudes, median = np.abs(chips), np.median(np.abs(chips))
    if not median or (np.abs(amplitudes / median - 1) > _RIPPLE).any():
        row = int(np.abs(amplitudes - median).argmax())
        raise InputError(
            f"{place(row)}: this chip has the amplitude {amplitudes[row]:.4g}, and most have "
            f"{median:.4g}. A phase code has one amplitude, above 0. To analyse only its phases, "
            "give those."
        )
    return np.asarray(np.angle(chips))
