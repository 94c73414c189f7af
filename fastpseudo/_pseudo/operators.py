"""Pseudo-values as linear operators, without the N x G array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from fastpseudo_kernels._jit import Array

from .._input import checks
from .._resources import read_workers
from .arrays import prepare_output, read_method, read_table
from .estimands import read_estimand
from .factors import Factors
from .risk_table import check_follow_up
from .two_piece import TwoPiece


class TwoPieceOperator(LinearOperator):
    """An (N, G) matrix in O(N + G) memory: `m @ v`, `m.T @ w`, `m[rows]` and `m.toarray()`."""

    def __init__(self, matrix: TwoPiece, rows: Array, columns: Array | None) -> None:
        """`rows` and `columns` say where the caller's are in `matrix`; None stands for the same order."""
        super().__init__(np.float64, (len(rows), matrix.cuts.shape[1] if columns is None else len(columns)))
        self._matrix, self._rows, self._columns = matrix, rows, columns

    def _matmat(self, vectors: Any) -> Array:
        if np.iscomplexobj(vectors):
            return self._matmat(vectors.real) + 1j * self._matmat(vectors.imag)
        return self._matrix.multiply(_sum_into(vectors, self._columns, self._matrix.cuts.shape[1]))[self._rows]

    def _rmatmat(self, vectors: Any) -> Array:
        if np.iscomplexobj(vectors):
            return self._rmatmat(vectors.real) + 1j * self._rmatmat(vectors.imag)
        vectors = _sum_into(vectors, self._rows, len(self._matrix))
        sums = self._matrix.weigh(np.ones((len(vectors), 1)), vectors)
        return sums if self._columns is None else sums[self._columns]

    def _rmatvec(self, vector: Any) -> Array:
        return self._rmatmat(vector.reshape(-1, 1))

    def __getitem__(self, rows: Any) -> Array:
        """Rows by number, slice, index array or mask, as an ndarray."""
        if isinstance(rows, tuple):
            raise TypeError("Only rows can be selected. Write m[rows][:, columns], or ask for fewer times.")
        index = self._rows[rows]
        return self._expand(np.array(index).ravel(), np.float64, None, 1).reshape(*index.shape, self.shape[1])

    def toarray(self, *, dtype: DTypeLike = np.float64, out: Array | None = None, workers: int | None = None) -> Array:
        """The whole matrix. The options are those of `pseudo_survival`."""
        return self._expand(self._rows, dtype, out, read_workers(workers))

    def _expand(self, index: Array, dtype: Any, out: Any, workers: int) -> Array:
        result = prepare_output((len(index), self.shape[1]), dtype, out)
        matrix = self._matrix if self._columns is None else self._matrix.take_times(self._columns)
        matrix.fill(index, np.asarray(result), workers)
        return result


def _sum_into(vectors: Any, index: Array | None, length: int) -> Array:
    vectors = checks.as_numbers("The vector", vectors, copy=False)
    if not np.isfinite(vectors).all():
        raise ValueError("The vector has missing or infinite values: products need finite numbers.")
    if index is None:
        return vectors
    sums = np.zeros((length, vectors.shape[1]))
    for column, total in zip(vectors.T, sums.T):
        np.add.at(total, index, column)
    return sums


class Jackknife:
    """All N leave-one-out curves of a sample, sorted once and held in O(N) memory.

    The arguments are those of `pseudo_survival` and `pseudo_cif`. Each method returns a SciPy
    LinearOperator of shape (N, G), which also has `m[rows]` and `m.toarray()`. `estimand` is "survival",
    "rmst", "cif" or "rmtl": by default "survival", or "cif" when `cause` is given. With a cause,
    "survival" and "rmst" mean free of any event.
    """

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        cause: int | None = None,
        extend: bool = False,
    ) -> None:
        self._cause, self._extend = checks.read_cause(cause), checks.check_flag("extend", extend)
        self._table = read_table(time, event, strata, self._cause)
        self._indexes = checks.pandas_indexes({"time": time, "event": event, "strata": strata})[:1]

    def pseudo(self, times: ArrayLike, estimand: str | None = None, *, method: str = "jackknife") -> TwoPieceOperator:
        """The pseudo-values."""
        factors, columns = self._factors(times, estimand, read_method(method))
        return TwoPieceOperator(factors.pseudo(), self._table.cell, columns)

    def leave_one_out(self, times: ArrayLike, estimand: str | None = None) -> TwoPieceOperator:
        """Row i is the estimate from its stratum without subject i."""
        factors, columns = self._factors(times, estimand)
        return TwoPieceOperator(factors.leave_one_out(), self._table.cell, columns)

    def second_order(self, weights: ArrayLike, times: ArrayLike, estimand: str | None = None) -> TwoPieceOperator:
        """Row i is subject i's effect on the weighted sum of the others' pseudo-values.

        That is the mean, over the other subjects l of its stratum, of weights[l] times the second
        derivative of the estimate in the directions of l and i.
        """
        factors, columns = self._factors(times, estimand)
        matrix = factors.by_subject(self._sorted_weights(weights), None, pairs=True)
        rows = np.empty_like(self._table.cell)
        rows[self._table.order()] = np.arange(len(rows), dtype=rows.dtype)
        return TwoPieceOperator(matrix, rows, columns)

    def _sorted_weights(self, values: ArrayLike) -> Array:
        checks.check_indexes(self._indexes + checks.pandas_indexes({"weights": values}))
        weights = checks.as_column("weights", values)
        checks.check_length("weights", len(weights), len(self._table.cell))
        checks.refuse_rows("weights", weights, ~np.isfinite(weights), "Weights must be finite.")
        return weights[self._table.order()]

    def _factors(self, times: Any, estimand: str | None, infinitesimal: bool = False) -> tuple[Factors, Array | None]:
        grid, columns = checks.read_times(times).ravel(), None
        if not self._extend:
            check_follow_up(grid, self._table.known_until(), len(self._table.ends) > 1)
        if (grid[1:] < grid[:-1]).any():
            grid, columns = np.unique(grid, return_inverse=True)
        return Factors(self._table, grid, read_estimand(estimand, self._cause), infinitesimal=infinitesimal), columns
