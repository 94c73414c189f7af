"""NumPy's indexing for a two-piece matrix, at a cost that depends on the size of the result alone."""

from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._two_piece import Piece

from .arrays import prepare_output
from .two_piece import TwoPiece

_ALL = slice(None)
_ENTRIES_AT_ONCE = 1 << 16


def select(matrix: TwoPiece, rows: Array, columns: Array, key: Any) -> Any:
    """matrix[rows][:, columns][key]. NumPy itself reads the key, by applying it to `rows` and `columns`."""
    if (pair := _as_block(key)) is not None:
        rows, columns = rows[pair[0]], columns[None][0, pair[1]]  # so that an error names axis 1
        return _block(matrix, rows, columns).reshape(rows.shape + columns.shape)
    shape = len(rows), len(columns)
    return _entries(matrix, np.broadcast_to(rows[:, None], shape)[key], np.broadcast_to(columns, shape)[key])


def select_transposed(matrix: TwoPiece, rows: Array, columns: Array, key: Any) -> Any:
    """matrix[rows][:, columns].T[key]."""
    if (pair := _as_block(key)) is not None:
        columns, rows = columns[pair[0]], rows[None][0, pair[1]]
        return _block(matrix, rows, columns).T.reshape(columns.shape + rows.shape)
    shape = len(columns), len(rows)
    return _entries(matrix, np.broadcast_to(rows, shape)[key], np.broadcast_to(columns[:, None], shape)[key])


def _block(matrix: TwoPiece, rows: Array, columns: Array) -> Array:
    out = prepare_output((rows.size, columns.size), np.float64, None)
    _fill_block(matrix, rows.flatten(), columns.ravel(), out)
    return out


def _entries(matrix: TwoPiece, rows: Array, columns: Array) -> Any:
    """One entry for each pair of a row and a column."""
    out = prepare_output(rows.shape, np.float64, None)
    for start in range(0, out.size, _ENTRIES_AT_ONCE):
        few = slice(start, start + _ENTRIES_AT_ONCE)
        _fill_row_by_row(matrix, rows.flat[few], columns.flat[few][:, None], out.reshape(-1, 1)[few])
    return out if isinstance(rows, np.ndarray) else out[()]


def _as_block(key: Any) -> tuple[Any, Any] | None:
    """The index of each axis, if the key crosses some rows with some columns. Two arrays pair them instead."""
    parts = key if isinstance(key, tuple) else (key,)
    if len(parts) not in (1, 2):
        return None
    rows, columns = (*parts, _ALL)[:2]
    if rows is Ellipsis:
        rows = _ALL
    elif columns is Ellipsis:
        columns = _ALL
    arrays = [np.asarray(part) for part in (rows, columns) if not isinstance(part, slice)]
    along_one_axis = all(array.ndim == 1 or array.dtype.kind in "iu" for array in arrays)
    return (rows, columns) if len(arrays) < 2 and along_one_axis else None


def _fill_block(matrix: TwoPiece, rows: Array, columns: Array, out: Array) -> None:
    if out.size == 0:
        return
    if len(columns) == matrix.cuts.shape[1] and (columns[1:] > columns[:-1]).all():
        matrix.fill(rows, out)
    elif 4 * len(rows) >= len(matrix.cuts):
        matrix.take_times(columns).fill(rows, out)
    else:  # taking the times of every stratum would cost far more than the block
        _fill_row_by_row(matrix, rows, columns[None], out)


def _fill_row_by_row(matrix: TwoPiece, rows: Array, columns: Array, out: Array) -> None:
    """out[i, k] = matrix[rows[i], columns[i, k]], through a matrix in which each of these rows is a stratum."""
    strata = np.searchsorted(matrix.starts, rows.astype(matrix.starts.dtype), side="right")[:, None] - 1
    before, after = (
        Piece(piece.rows[rows], np.ascontiguousarray(piece.times[strata, :, columns].transpose(0, 2, 1)))
        for piece in (matrix.before, matrix.after)
    )
    starts = np.arange(len(rows) + 1, dtype=matrix.starts.dtype)
    cuts = starts[:-1, None] + (rows[:, None] < matrix.cuts[strata, columns])
    TwoPiece(before, after, cuts.astype(matrix.cuts.dtype), starts).fill(np.arange(len(rows), dtype=rows.dtype), out)
