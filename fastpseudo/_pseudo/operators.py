"""Pseudo-values as linear operators, without the N x G array."""

import hashlib
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from fastpseudo_kernels._jit import Array

from .._input import checks
from .._input.checks import read_workers
from .._input.choices import EstimandName, MethodName
from .._input.events import EventCoding
from .._internals import is_asked_by_sparse_product
from .arrays import is_infinitesimal, prepare_output
from .estimands import read_estimand
from .factors import Factors
from .indexing import select, select_transposed
from .subjects import Subjects
from .two_piece import TwoPiece


class _Operator(LinearOperator):
    """SciPy drops an array's mask, and takes a sparse matrix of one column for a vector that it cannot read."""

    def dot(self, x: Any) -> Any:
        return super().dot(_unmasked(x))

    def __rmul__(self, x: Any) -> Any:
        return super().__rmul__(_unmasked(x))

    def matvec(self, x: Any) -> Array:
        return super().matvec(x.toarray() if issparse(x) else x)

    def rmatvec(self, x: Any) -> Array:
        return super().rmatvec(x.toarray() if issparse(x) else x)

    def _rmatvec(self, vector: Any) -> Array:
        return self._rmatmat(vector.reshape(-1, 1))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        # In `sparse @ operator`, SciPy hands the product to us only if this gives no array. It has no other hook.
        if is_asked_by_sparse_product():
            return np.array(None)
        if copy is False:
            raise ValueError("copy=False is impossible: the operator holds no array. Leave copy out.")
        single = dtype is not None and np.dtype(dtype) == np.float32
        return np.asarray(self._written_out(np.float32 if single else np.float64), dtype)

    @abstractmethod
    def _written_out(self, dtype: DTypeLike) -> Array: ...

    def _adjoint(self) -> LinearOperator:
        return self._transpose()  # the entries are real


class _Transposed(_Operator):
    def __init__(self, original: "TwoPieceOperator") -> None:
        super().__init__(original.dtype, original.shape[::-1])
        self._original = original

    def _matmat(self, vectors: Any) -> Array:
        return self._original._rmatmat(vectors)

    def _rmatmat(self, vectors: Any) -> Array:
        return self._original._matmat(vectors)

    def _written_out(self, dtype: DTypeLike) -> Array:
        return self._original._written_out(dtype).T

    def __getitem__(self, key: Any) -> Any:
        return select_transposed(self._original._matrix, self._original._rows, self._original._columns, key)

    def __dask_tokenize__(self) -> tuple[str, ...]:
        return "transposed", *self._original.__dask_tokenize__()

    def _transpose(self) -> LinearOperator:
        return self._original


class TwoPieceOperator(_Operator):
    """An (N, G) matrix held in O(N + G) memory, as the methods of `Jackknife` return it.

    It is a SciPy ``LinearOperator``, so ``m @ v`` and ``m.T @ w`` work, each in O(N + G) time for a vector.
    ``m[rows]``, ``m[rows, columns]``, ``m.toarray()`` and ``np.asarray(m)`` give ndarrays, so that
    ``dask.array.from_array(m)`` works. ``m.T`` can be indexed and wrapped too. It is not meant to be constructed
    directly.

    Parameters
    ----------
    matrix : TwoPiece
        The factors, with sorted times.
    rows : (N,) ndarray
        Where each of the caller's rows is in `matrix`.
    columns : (G,) ndarray or None
        The same for the caller's times. None stands for the same order.

    Examples
    --------
    >>> import numpy as np
    >>> import fastpseudo as fp
    >>> matrix = fp.Jackknife([1, 2, 3, 4, 5], [1, 0, 1, 1, 0]).pseudo([2.5, 4.5])
    >>> (matrix.T @ np.full(5, 0.2)).round(2)
    array([0.8 , 0.27])
    >>> matrix[[4, 1]].round(2)
    array([[1.  , 1.33],
           [1.  , 0.33]])
    """

    def __init__(self, matrix: TwoPiece, rows: Array, columns: Array | None) -> None:
        self._matrix, self._rows = matrix, rows
        self._is_sorted = columns is None
        self._columns = np.arange(matrix.cuts.shape[1]) if columns is None else columns
        super().__init__(np.float64, (len(rows), len(self._columns)))

    def _matmat(self, vectors: Any) -> Array:
        if np.iscomplexobj(vectors):
            return self._matmat(vectors.real) + 1j * self._matmat(vectors.imag)
        columns = None if self._is_sorted else self._columns
        return self._matrix.multiply(_sum_into(vectors, columns, self._matrix.cuts.shape[1]))[self._rows]

    def _rmatmat(self, vectors: Any) -> Array:
        if np.iscomplexobj(vectors):
            return self._rmatmat(vectors.real) + 1j * self._rmatmat(vectors.imag)
        vectors = _sum_into(vectors, self._rows, len(self._matrix))
        sums = self._matrix.weigh(np.ones((len(vectors), 1)), vectors)
        return sums if self._is_sorted else sums[self._columns]

    def __getitem__(self, key: Any) -> Any:
        """Write out some entries, at a cost that depends on their number alone.

        Parameters
        ----------
        key : index
            Any index of a NumPy array, as in ``m[rows]`` and ``m[rows, columns]``.

        Returns
        -------
        ndarray or float
            What ``m.toarray()[key]`` would give.
        """
        return select(self._matrix, self._rows, self._columns, key)

    def _written_out(self, dtype: DTypeLike) -> Array:
        return self.toarray(dtype=dtype)

    def _transpose(self) -> LinearOperator:
        return _Transposed(self)

    def __dask_tokenize__(self) -> tuple[str, str]:
        """A name that depends on the contents alone, in every process."""
        digest = hashlib.sha256()
        for array in (*self._matrix.before, *self._matrix.after, *self._matrix.layout, self._rows, self._columns):
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
        return type(self).__name__, digest.hexdigest()

    def toarray(self, *, dtype: DTypeLike = np.float64, out: Array | None = None, workers: int | None = None) -> Array:
        """Write out the whole matrix.

        Parameters
        ----------
        dtype : {numpy.float64, numpy.float32}, default numpy.float64
            The type of the result. The arithmetic is in float64 either way.
        out : ndarray or numpy.memmap, optional
            Where to write the result. A float32 array implies that dtype.
        workers : int, optional
            Threads to use, by default one for each processor. The result does not depend on it.

        Returns
        -------
        (N, G) ndarray
            This is `out`, if that was given.
        """
        threads = read_workers(workers)
        result = prepare_output(self.shape, dtype, out)
        matrix = self._matrix if self._is_sorted else self._matrix.take_times(self._columns)
        matrix.fill(self._rows, np.asarray(result), threads)
        return result


def _unmasked(factor: Any) -> Any:
    if isinstance(factor, np.ma.MaskedArray) and np.ma.is_masked(factor):
        raise ValueError(
            f"The vector is masked in {np.ma.count_masked(factor):,} of {factor.size:,} places: products need a "
            "number in each. Use .filled(0) to leave those out of the sums."
        )
    return factor


def _sum_into(vectors: Any, index: Array | None, length: int) -> Array:
    """Check the vectors, and add their rows into the `length` places that `index` gives them."""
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

    Each method returns an (N, G) linear operator, which gives products and rows without the N x G array.

    Parameters
    ----------
    time : (N,) array_like
        Follow-up times, finite and not negative. At a tie, events come before censorings. If they are float32,
        a time that rounds to a follow-up time equals it.
    event : (N,) array_like
        0 for censored, else 1 or, with `cause`, the cause as a positive whole number.
    strata : (N,) or (N, k) array_like, optional
        Labels. Each stratum gets its own curve, with its own N. An operator's memory grows with strata times G.
    cause : int or str, optional
        The value in `event` of the cause of interest, which "cif" and "rmtl" need. Text needs `censored_value`.
        With a cause, "survival" and "rmst" mean free of any event.
    event_value, censored_value : label or list of labels, optional
        The values of `event` that mean an event, and those that mean censored, for any other coding, such as
        "Dead" and "Alive", or 2 and 1. Naming one side is enough if a single value is left for the other.
    extend : bool, default False
        Allow times after the end of follow-up, by carrying the curve forward.

    See Also
    --------
    pseudo_survival : Pseudo-values as an array.

    Examples
    --------
    The mean of the pseudo-values at each time, which here is the Kaplan-Meier curve:

    >>> import numpy as np
    >>> import fastpseudo as fp
    >>> jack = fp.Jackknife([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
    >>> (jack.pseudo([1, 3, 4]).T @ np.full(5, 0.2)).round(3)
    array([0.8  , 0.533, 0.267])
    """

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        cause: int | str | None = None,
        event_value: Any = None,
        censored_value: Any = None,
        extend: bool = False,
    ) -> None:
        self._extend = checks.check_flag("extend", extend)
        self._subjects = Subjects(time, event, strata, EventCoding(cause, event_value, censored_value))
        self._table = self._subjects.table

    def pseudo(
        self, times: ArrayLike, estimand: EstimandName | None = None, *, method: MethodName = "jackknife"
    ) -> TwoPieceOperator:
        """The pseudo-values: row i is ``N * estimate - (N - 1) * estimate without i``.

        Parameters
        ----------
        times : float or (G,) array_like
            Where to evaluate, in any order. A scalar gives one column.
        estimand : {"survival", "rmst", "cif", "rmtl"}, optional
            By default "survival", or "cif" if there is a cause.
        method : {"jackknife", "infinitesimal"}, default "jackknife"
            Leave each subject out exactly, or take the estimate plus N times its derivative in the subject's
            case weight.

        Returns
        -------
        TwoPieceOperator
            Of shape (N, G), in the caller's order of rows and times.

        Examples
        --------
        >>> import fastpseudo as fp
        >>> jack = fp.Jackknife([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
        >>> jack.pseudo(4.5, "rmst").toarray()[:, 0].round(2)
        array([1.  , 3.83, 2.58, 4.08, 4.83])
        """
        factors, columns = self._factors(times, estimand, is_infinitesimal(method))
        return TwoPieceOperator(factors.pseudo(), self._table.cell, columns)

    def leave_one_out(self, times: ArrayLike, estimand: EstimandName | None = None) -> TwoPieceOperator:
        """The leave-one-out curves: row i is the estimate from its stratum without subject i.

        Parameters
        ----------
        times : float or (G,) array_like
            Where to evaluate, in any order. A scalar gives one column.
        estimand : {"survival", "rmst", "cif", "rmtl"}, optional
            By default "survival", or "cif" if there is a cause.

        Returns
        -------
        TwoPieceOperator
            Of shape (N, G), in the caller's order of rows and times.

        Examples
        --------
        >>> import fastpseudo as fp
        >>> jack = fp.Jackknife([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
        >>> jack.leave_one_out(3.5).toarray()[:, 0].round(3)
        array([0.667, 0.5  , 0.75 , 0.375, 0.375])
        """
        factors, columns = self._factors(times, estimand)
        return TwoPieceOperator(factors.leave_one_out(), self._table.cell, columns)

    def second_order(
        self, weights: ArrayLike, times: ArrayLike, estimand: EstimandName | None = None
    ) -> TwoPieceOperator:
        """The second-order term: row i is subject i's effect on the weighted sum of the others' pseudo-values.

        That is the mean, over the other subjects l of its stratum, of weights[l] times the second
        derivative of the estimate in the directions of l and i. It is what the usual sandwich variance
        leaves out by treating pseudo-values as independent, and is 0 without censoring.

        Parameters
        ----------
        weights : (N,) array_like
            Finite numbers, of any sign.
        times : float or (G,) array_like
            Where to evaluate, in any order. A scalar gives one column.
        estimand : {"survival", "rmst", "cif", "rmtl"}, optional
            By default "survival", or "cif" if there is a cause.

        Returns
        -------
        TwoPieceOperator
            Of shape (N, G), in the caller's order of rows and times.

        References
        ----------
        Overgaard, Parner and Pedersen (2017). Asymptotic theory of generalized estimating equations based on
        jack-knife pseudo-observations. Annals of Statistics 45, 1988-2015.

        Examples
        --------
        >>> import fastpseudo as fp
        >>> jack = fp.Jackknife([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
        >>> jack.second_order([0, 1, 0, 1, 1], 4.5).toarray()[:, 0].round(3) + 0
        array([ 0.   ,  0.139, -0.093, -0.185,  0.231])
        """
        factors, columns = self._factors(times, estimand)
        matrix = factors.by_subject(self._sorted_weights(weights), None, pairs=True)
        rows = np.empty_like(self._table.cell)
        rows[self._table.order()] = np.arange(len(rows), dtype=rows.dtype)
        return TwoPieceOperator(matrix, rows, columns)

    def _sorted_weights(self, values: ArrayLike) -> Array:
        checks.check_indexes(self._subjects.indexes + checks.pandas_indexes({"weights": values}))
        weights = checks.as_column("weights", values)
        checks.check_length("weights", len(weights), len(self._table.cell))
        checks.refuse_rows("weights", weights, ~np.isfinite(weights), "Weights must be finite.")
        return weights[self._table.order()]

    def _factors(self, times: Any, estimand: str | None, infinitesimal: bool = False) -> tuple[Factors, Array | None]:
        """The factors at the sorted times, and where the caller's times are among those."""
        grid = self._subjects.times_to_evaluate(checks.read_times(times).ravel(), self._extend)
        columns = None
        if (grid[1:] < grid[:-1]).any():
            grid, columns = np.unique(grid, return_inverse=True)
        return Factors(
            self._table, grid, read_estimand(estimand, self._subjects.cause), infinitesimal=infinitesimal
        ), columns
