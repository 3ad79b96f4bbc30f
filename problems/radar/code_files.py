"""A code's files: those that we write, and one that a user brings."""

import io
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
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
_NAME_IT = "Give the phases, in a table's column `phase (rad)`, `phase (deg)` or `phase (cycles)`."
_RIPPLE = 0.01

# Gives the phases of numbers whose meaning the file does not state, each with its place.
Unnamed = Callable[[np.ndarray, Callable[[int], str]], Vector]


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
    """Its phases, from 0 to 2 pi. `symbols` is how many there are to choose from, if known."""
    reader = _from_arrays if path.suffix.lower() in _BINARY else _from_table
    phases = reader(path, partial(_from_bare, symbols=symbols))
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
        raise InputError(
            f"{path}: can't read it: {cause}. Check it, or save the code as CSV."
        ) from None


def _from_arrays(path: Path, unnamed: Unnamed) -> Vector:
    def vector(name: str) -> np.ndarray:
        array = found[name]
        capacity.ROWS.require(array.size, path)
        if (
            array.dtype.kind not in "iufc"
            or array.size != max(array.shape, default=0)
            or not np.isfinite(array).all()
        ):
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
    return unnamed(vector(name), place) if unit is None else unit * vector(name).real


def _from_table(path: Path, unnamed: Unnamed) -> Vector:
    if (bare := _bare_numbers(path)) is not None:
        return unnamed(bare, lambda row: f"{path}, number {row + 1}")
    table = read_table(path, expected=[*_PHASES, "real", "imag"])
    named = {normalised_name(column.name): column for column in table.columns}
    phases = chips = None
    for column in table.columns:
        stem = next((name for name in _PHASES if normalised_name(column.name).startswith(name)), "")
        unit = normalised_name(column.unit or "") or normalised_name(column.name).removeprefix(stem)
        if phases is None and (unit in _UNITS or (stem and not unit)):
            phases = (
                _filled(column) * _UNITS[unit] if unit else _radians(_filled(column), column.place)
            )
        elif stem and column.unit and unit not in _UNITS:
            raise table.error(f"the unit of {column.header!r} is unknown. Use rad, deg or cycles.")
    for real, imag in _PARTS:
        if real in named and imag in named:
            chips = _angles(_filled(named[real]) + 1j * _filled(named[imag]), named[real].place)
    if (
        phases is not None
        and chips is not None
        and (gaps := np.abs(np.exp(1j * phases) - np.exp(1j * chips))).max() > 2 * _RIPPLE
    ):
        raise InputError(
            f"{table.place(int(gaps.argmax()))}: the phase disagrees with the real and imaginary "
            "parts. Correct one, or remove its columns."
        )
    if (found := chips if phases is None else phases) is None:
        others = [column for name, column in named.items() if name not in ("index", "column1")]
        if len(others) != 1:
            raise table.error(
                "which columns hold the code? Name one `phase`, or two `real` and `imag`."
            )
        found = unnamed(_filled(others[0]), others[0].place)
    if "index" not in named:
        return found
    index = _filled(named["index"])
    if (breaks := np.diff(np.sort(index)) != 1).any():
        row = int(index.argsort(kind="stable")[1 + breaks.argmax()])
        raise InputError(
            f"{named['index'].place(row)}: a chip is missing or repeated here. Mend the rows."
        )
    return found[index.argsort()]


def _bare_numbers(path: Path) -> np.ndarray | None:
    """One column or one row, with no header. Complex ones are as NumPy or MATLAB writes them."""
    lines = [] if is_workbook(path) else [line for line in read_lines(path) if line.strip()]
    cells = lines[0].replace(",", " ").replace(";", " ").split() if len(lines) == 1 else lines
    entries = [Entry(cell.strip(), str(path)) for cell in cells]
    if entries and all(each.is_number for each in entries):
        return np.array([each.number() for each in entries])
    with suppress(ValueError):
        chips = np.array([complex(cell.replace(" ", "").replace("i", "j")) for cell in cells])
        return chips if cells and np.isfinite(chips).all() else None
    return None


def _filled(column: Column) -> Vector:
    if np.isnan(values := column.numbers()).any():
        raise InputError(
            f"{column.place(int(np.isnan(values).argmax()))}: this is empty. Fill it in."
        )
    return values


def _from_bare(values: np.ndarray, place: Callable[[int], str], symbols: int | None) -> Vector:
    """These are chips if complex, or all 1 or -1; else symbols if they can be, or phases."""
    if values.dtype.kind == "c" or (np.abs(values) == 1).all():
        return _angles(values.astype(complex), place)
    if symbols and ((values % 1 == 0) & (values >= 0) & (values < symbols)).all():
        return np.asarray(math.tau / symbols * values)
    return _radians(values.astype(float), place)


def _radians(values: Vector, place: Callable[[int], str]) -> Vector:
    """Radians may run on past a turn, as a formula gives them, but not as degrees would look."""
    sizes = np.abs(values)
    if 45 <= sizes.max() <= 360 and (
        (values * 4 % 1 == 0).all() or np.abs(np.diff(values)).max() > 90
    ):
        raise InputError(
            f"{place(int(sizes.argmax()))}: is {values[sizes.argmax()]:g} in degrees? {_NAME_IT}"
        )
    if (values % 1 == 0).all() and values.any():
        raise InputError(
            f"{place(0)}: whole numbers could be signs, symbols, bits or degrees. {_NAME_IT} "
            "For symbols from 0 to M - 1, add --set phases=M."
        )
    return values


def _angles(chips: np.ndarray, place: Callable[[int], str]) -> Vector:
    sizes, usual = np.abs(chips), np.median(np.abs(chips))
    if not usual or (np.abs(sizes / usual - 1) > _RIPPLE).any():
        row = int(np.abs(sizes - usual).argmax())
        raise InputError(
            f"{place(row)}: this chip has the amplitude {sizes[row]:.4g}, and most have "
            f"{usual:.4g}. A phase code has one amplitude, above 0. To analyse only its phases, "
            "give those."
        )
    return np.asarray(np.angle(chips))
