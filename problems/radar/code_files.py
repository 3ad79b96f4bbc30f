"""Reading a phase code, or a set of them, from a user's file."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, listing
from psoapps.inputs.archives import require_unpackable
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables import Column, DataTable, read_table
from psoapps.inputs.tables.delimited import read_lines
from psoapps.inputs.tables.matrix_layout import lay_out_matrix
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_number
from psoapps.inputs.tables.parquet import PARQUET_SIGNATURE
from psoapps.inputs.tables.workbook import is_workbook, signature

_BINARY = (".npy", ".npz", ".mat", ".iq", ".cf32")
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet", *_BINARY)
_PHASES = ("phase", "phases", "theta", "angle", "phi")
_PARTS = (("real", "imag"), ("re", "im"), ("i", "q"), ("real", "imaginary"))
_KNOWN_NAMES = (*_PHASES, "real", "imag")
_COUNTERS = ("index", "chip", "n", "t", "column1")  # These number the rows of a wide table.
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


def read_codes(path: Path, symbols: int | None = None, codes: int | None = None) -> Matrix:
    """Return a row of phases, from 0 to 2 pi, for each code.

    `symbols` is the alphabet's size and `codes` their number, if the user has given them.
    """
    reader = _from_arrays if path.suffix.lower() in _BINARY else _from_table
    phases = np.atleast_2d(reader(path, symbols, codes))
    if codes and path.suffix.lower() in (".iq", ".cf32"):  # They stand one after another.
        if phases.size % codes:
            raise InputError(
                f"{path}: its {phases.size:,} chips can't be {codes} codes of one length. Correct "
                "--set codes."
            )
        phases = phases.reshape(codes, -1)
    if phases.shape[1] < 2:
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


def _from_arrays(path: Path, symbols: int | None, codes: int | None) -> Matrix:
    def rows(name: str) -> np.ndarray:
        array = found[name]
        capacity.ROWS.require(array.size, path)
        matrix = np.atleast_2d(array.squeeze())
        if not (array.dtype.kind in "iufc" and matrix.ndim == 2 and np.isfinite(array).all()):
            raise InputError(
                f"{path}: this is no vector or matrix of finite numbers, but {array.dtype} of the "
                f"shape {array.shape}. Save the complex chips, or their phases."
            )
        by_columns = path.suffix.lower() == ".mat" and len(matrix) > 1
        return _codes_as_rows(matrix.T if by_columns else matrix, codes, path)

    def place(row: int) -> str:
        return f"{path}, chip {row}"

    found = {normalised_name(name): array for name, array in _arrays(path).items()}
    for real, imag in _PARTS if "code" not in found else ():
        if real in found and imag in found and found[real].size == found[imag].size:
            chips = rows(real) + 1j * rows(imag)
            return _angles(chips.ravel(), place).reshape(chips.shape)
    if "code" not in found and len(found) != 1:
        raise InputError(
            f"{path}: which of {listing(found) or 'its variables'} is the code? Name it `code`."
        )
    name = "code" if "code" in found else next(iter(found))
    unit = next((_UNITS[u] for u in _UNITS for stem in _PHASES if name == stem + u), None)
    if unit is not None:
        return np.asarray(unit * rows(name).real)
    return _from_unlabelled((values := rows(name)).ravel(), place, symbols).reshape(values.shape)


def _codes_as_rows(matrix: np.ndarray, codes: int | None, path: Path) -> np.ndarray:
    """Return a matrix with a code in each row, as it is unless `codes` says otherwise."""
    rows, columns = matrix.shape
    if codes == columns != rows > 1:
        return matrix.T
    if codes is not None or rows == 1:
        return matrix
    pair = matrix if rows == 2 else matrix.T
    if (
        len(pair) == 2
        and matrix.dtype.kind != "c"
        and np.ptp(sizes := np.hypot(*pair)) < _RIPPLE * sizes[0]
    ):
        raise InputError(
            f"{path}: are these two codes, or the real and imaginary parts of one? Add --set "
            "codes=2, or save complex numbers."
        )
    if rows > columns:
        raise InputError(
            f"{path}: is this {columns} codes of {rows} chips, or the reverse? Add --set "
            f"codes={columns}."
        )
    return matrix


def _from_table(path: Path, symbols: int | None, codes: int | None) -> Matrix:
    lines = _text_lines(path)
    if (numbers := _unlabelled_numbers(lines, path)) is not None:
        return _from_unlabelled(numbers, lambda row: f"{path}, number {row + 1}", symbols)
    if (grid := _complex_grid(lines)) is not None:
        return _from_grid(grid, path, symbols, codes)
    arrange = partial(lay_out_matrix, None)
    table = read_table(path, expected=_KNOWN_NAMES, arrange=arrange)
    if not any(column.is_named for column in table.columns):
        return _from_grid(np.column_stack(list(map(_numbers, table.columns))), path, symbols, codes)
    if not any(normalised_name(column.name) in _KNOWN_NAMES for column in table.columns):
        _refuse_data_as_header(table)
    return _from_named_columns(table, symbols, codes)


def _from_grid(grid: np.ndarray, path: Path, symbols: int | None, codes: int | None) -> Matrix:
    """Read a table with no header: one code if it is a single row or column, and else a set."""
    if 1 in grid.shape:
        grid = grid.reshape(1, -1)
    elif not codes or codes == 1:
        raise InputError(
            f"{path}: it has {grid.shape[1]:,} columns and no header. Add a row of names such as "
            "`index,phase` or `real,imag`, or for a set, add --set codes with their number."
        )
    grid = _codes_as_rows(grid, codes, path)
    return _from_unlabelled(grid.ravel(), lambda _: str(path), symbols).reshape(grid.shape)


def _refuse_data_as_header(table: DataTable) -> None:
    """Refuse a header of numbers, unless they number the codes beside a column of chip numbers."""
    first, *others = table.columns
    numbers = [each.header for each in others if is_number(each.header)]
    is_numbering = normalised_name(first.name) in _COUNTERS and all(map(str.isdecimal, numbers))
    if is_number(first.header) or (numbers and not is_numbering):
        raise table.error(
            "is this row a header, or chips? If it is a header, give each column a name that is "
            "not a number. If not, correct the cell that is not a number."
        )


def _from_named_columns(table: DataTable, symbols: int | None, codes: int | None) -> Matrix:
    named = {normalised_name(column.name): column for column in table.columns}
    wide = [column for name, column in named.items() if name not in _COUNTERS]
    is_long = "code" in named or any(set(parts) <= named.keys() for parts in _PARTS)
    if codes and 1 < codes == len(wide) and not is_long:
        each = [_column_phases(column, table) for column in wide]
        rows = [
            _from_unlabelled(_numbers(column), column.place, symbols) if found is None else found
            for column, found in zip(wide, each, strict=True)
        ]
        return np.array(rows)[:, _in_order(named, np.arange(len(rows[0])))]
    others = [column for name, column in named.items() if name not in ("index", "column1")]
    labels = named["code"] if "code" in named and len(others) > 1 else None
    phases = _table_phases(table, named, [each for each in others if each is not labels], symbols)
    if labels is None:
        return np.asarray(phases[_in_order(named, np.arange(len(phases)))])
    members: dict[str, list[int]] = {}
    for row, label in enumerate(labels.cells):
        if not label:
            raise InputError(f"{labels.place(row)}: this is empty. Say which code the chip is of.")
        members.setdefault(label, []).append(row)
    (first, own), *rest = members.items()
    for label, rows_of in rest:
        if len(rows_of) != len(own):
            raise InputError(
                f"{labels.place(rows_of[-1])}: code {label} has {len(rows_of):,} chips, but code "
                f"{first} has {len(own):,}. The codes of a set must have one length."
            )
    if rest and len(own) == 1:  # The column holds each chip's symbol, or its number.
        return np.asarray(phases[_in_order(named, np.arange(len(phases)))])
    return np.array([phases[_in_order(named, np.array(each))] for each in members.values()])


def _column_phases(column: Column, table: DataTable) -> Vector | None:
    """Return a column in radians, if its name or its unit says that it holds phases."""
    name = normalised_name(column.name)
    stem = next((each for each in _PHASES if name.startswith(each)), "")
    unit = normalised_name(column.unit or "") or name.removeprefix(stem)
    if unit in _UNITS:
        return _numbers(column) * _UNITS[unit]
    if stem and column.unit:
        raise table.error(f"the unit of {column.header!r} is unknown. Use rad, deg or cycles.")
    return _radians(_numbers(column), column.place) if stem and not unit else None


def _table_phases(
    table: DataTable, named: dict[str, Column], others: list[Column], symbols: int | None
) -> Vector:
    """Return each row's phase. Where several columns give it, they must agree."""
    found = {each.header: _column_phases(each, table) for each in table.columns}
    ways = {f"column {name!r}": phases for name, phases in found.items() if phases is not None}
    for real, imag in _PARTS:
        if real in named and imag in named:
            chips = _numbers(named[real]) + 1j * _numbers(named[imag])
            ways["the real and imaginary parts"] = _angles(chips, named[real].place)
    as_a_set = "If each column is a code, add --set codes with their number."
    if not ways:
        if len(others) != 1:
            raise table.error(
                f"which columns hold the code? Name one `phase`, or two `real` and `imag`. "
                f"{as_a_set}"
            )
        return _from_unlabelled(_numbers(others[0]), others[0].place, symbols)
    (name, phases), *rest = ways.items()
    for other, again in rest:
        if (gaps := np.abs(np.exp(1j * phases) - np.exp(1j * again))).max() > 2 * _RIPPLE:
            raise InputError(
                f"{table.place(int(gaps.argmax()))}: {name} disagrees with {other}. Correct one, "
                f"or remove it. {as_a_set}"
            )
    return phases


def _in_order(named: dict[str, Column], rows: np.ndarray) -> np.ndarray:
    """Sort one code's rows by the column `index`, if there is one."""
    if "index" not in named:
        return rows
    index = _numbers(named["index"])[rows]
    rows = rows[index.argsort(kind="stable")]
    if (breaks := np.diff(np.sort(index)) != 1).any():
        raise InputError(
            f"{named['index'].place(int(rows[1 + breaks.argmax()]))}: a chip is missing or "
            "repeated here. Correct the rows, or for a set add a column `code`."
        )
    return np.asarray(rows)


def _unlabelled_numbers(lines: list[str], path: Path) -> np.ndarray | None:
    """Read one column or row with no header, of real numbers or NumPy or MATLAB complex ones."""
    cells = lines[0].replace(",", " ").replace(";", " ").split() if len(lines) == 1 else lines
    entries = [Entry(cell.strip(), str(path)) for cell in cells]
    if entries and all(each.is_number for each in entries):
        return np.array([each.number() for each in entries])
    with suppress(ValueError):
        chips = np.array([_complex(cell.replace(" ", "")) for cell in cells])
        return chips if _has_imaginary_unit(lines) and np.isfinite(chips).all() else None
    return None


def _complex_grid(lines: list[str]) -> np.ndarray | None:
    """Read a complex matrix with no header, as numpy.savetxt and MATLAB's writematrix save one."""
    if not _has_imaginary_unit(lines):
        return None
    separator = next((each for each in ";\t," if each in lines[0]), None)
    with suppress(ValueError):
        cells = (line.split(separator) for line in lines)
        grid = np.array([[_complex(cell.replace(",", ".")) for cell in row] for row in cells])
        return grid if np.isfinite(grid).all() else None
    return None


def _text_lines(path: Path) -> list[str]:
    """Return the lines that aren't blank, or none if the file is not text."""
    if is_workbook(path) or signature(path).startswith(PARQUET_SIGNATURE):
        return []
    return [line for line in read_lines(path) if line.strip()]


def _has_imaginary_unit(lines: list[str]) -> bool:
    """Return whether any line has an i or a j. Without one, `(1)` is an accountant's -1."""
    return any("i" in line or "j" in line.lower() for line in lines)


def _complex(cell: str) -> complex:
    return complex(cell.replace("i", "j"))


def _numbers(column: Column) -> Vector:
    if np.isnan(values := column.numbers()).any():
        row = int(np.isnan(values).argmax())
        raise InputError(f"{column.place(row)}: the value is missing. Fill it in.")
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
    row, in_quarters = int(np.abs(values).argmax()), (values % 0.25 == 0).all()
    if 45 <= abs(values[row]) <= 360 and (in_quarters or (np.abs(np.diff(values)) > 90).any()):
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
