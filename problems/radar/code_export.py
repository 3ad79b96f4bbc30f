"""Writing codes and their filters to files."""

import io

import numpy as np
from numpy.typing import ArrayLike

from psoapps.core.arrays import Complex, Matrix
from psoapps.core.blocks import Table
from psoapps.problems.radar.codes import Waveform

_SUFFIXES = ("csv", "npy", "mat", "iq")


def names(with_filters: bool = False) -> tuple[str, ...]:
    stems = ("code", "filter") if with_filters else ("code",)
    return tuple(f"{stem}.{suffix}" for stem in stems for suffix in _SUFFIXES)


def exported(waveform: Waveform) -> dict[str, Table | bytes]:
    chips, phases, taps = waveform.chips, waveform.phases, waveform.taps
    if taps is None:
        return _files("code", chips, {"phase": phases}, {})
    return _files("code", chips, {"phase": phases}, {"filter": taps}) | _files(
        "filter", taps, {}, {}
    )


def _files(
    stem: str, rows: Complex, columns: dict[str, Matrix], beside: dict[str, Complex]
) -> dict[str, Table | bytes]:
    """Return one array in every format. `columns` go into the table and the MATLAB file, and
    `beside` into the MATLAB file alone."""
    from scipy.io import savemat

    array, matlab, (code, index) = io.BytesIO(), io.BytesIO(), np.indices(rows.shape)
    np.save(array, rows if len(rows) > 1 else rows[0])
    savemat(matlab, {name: each.T for name, each in {stem: rows, **columns, **beside}.items()})
    table: dict[str, ArrayLike] = {"index": index, **columns, "real": rows.real, "imag": rows.imag}
    table = {"code": code, **table} if len(rows) > 1 else table
    csv = Table.of_columns((name, np.ravel(each)) for name, each in table.items())
    contents: list[Table | bytes] = [
        csv,
        array.getvalue(),
        matlab.getvalue(),
        rows.astype("<c8").tobytes(),
    ]
    return {f"{stem}.{suffix}": each for suffix, each in zip(_SUFFIXES, contents, strict=True)}
