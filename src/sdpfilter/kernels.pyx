# Plain built-in functions are quicker to call, which counts on small matrices.
# cython: binding=False, embedsignature=True
"""The method's kernels, for Python and (through kernels.pxd) for Cython."""

cimport numpy as cnp
from libc.stdlib cimport free, malloc

from sdpfilter._core.linalg.dense cimport largest_eigenvalue, largest_eigenvalue_work
from sdpfilter._core.method.filter cimport passes
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.linalg.operators cimport (
    add_sparse_adjoint,
    add_sparse_product,
    adjoint_dense,
    apply_dense,
)
from sdpfilter._core.linalg.vectors cimport clear, copy

import numpy as np
from scipy import sparse

from sdpfilter._arrays import asymmetry, real_array
from sdpfilter._core.problem.structure import require_block

cnp.import_array()

__all__ = ["SparseDerivatives", "adjoint", "apply", "filter_accepts", "violation"]

cdef enum:
    RELEASE_GIL_FROM = 10000  # multiplications


cdef Py_ssize_t c_violation_work(int m) noexcept nogil:
    return <Py_ssize_t> m * m + largest_eigenvalue_work(m)


cdef double c_violation(int m, const double* matrix, double* work) noexcept nogil:
    cdef double top
    if m <= 0:
        return 0
    copy(<Py_ssize_t> m * m, matrix, work)
    top = largest_eigenvalue(m, work, work + <Py_ssize_t> m * m)
    return 0 if top <= 0 else top


cdef void c_apply(int n, int m, const double* derivatives, const double* d,
                  double* out) noexcept nogil:
    apply_dense(n, m, derivatives, d, out)


cdef void c_adjoint(int n, int m, const double* derivatives, const double* z,
                    double* out) noexcept nogil:
    adjoint_dense(n, m, derivatives, z, out)


cdef void c_apply_sparse(int n, int m, const int* starts, const int* entries, const double* values,
                         const double* d, double* out) noexcept nogil:
    clear(<Py_ssize_t> m * m, out)
    add_sparse_product(n, starts, entries, values, d, out)


cdef void c_adjoint_sparse(int n, const int* starts, const int* entries, const double* values,
                           const double* z, double* out) noexcept nogil:
    clear(n, out)
    add_sparse_adjoint(n, starts, entries, values, z, out)


cdef bint c_filter_accepts(Py_ssize_t count, const double* pairs, double h, double f, double beta,
                           double gamma) noexcept nogil:
    return passes(count, pairs, h, f, beta, gamma)


cdef inline cnp.ndarray _array(object value, str name, int ndim):
    if not (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY_RO(value)):
        value = np.array(real_array(value, name), order="C")
    if cnp.PyArray_NDIM(value) != ndim:
        raise ValueError(f"{name} must have {ndim} dimensions, got shape {value.shape}")
    return <cnp.ndarray> value


cdef inline double* _data(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


cdef inline int _order(cnp.ndarray array, str name) except -1:
    cdef int last = cnp.PyArray_NDIM(array) - 1
    cdef Py_ssize_t m = cnp.PyArray_DIM(array, last)
    if cnp.PyArray_DIM(array, last - 1) != m:
        raise ValueError(f"{name} must be square in its last two axes, got {(<object> array).shape}")
    if m > 1000:
        require_block(m, name)
    return m


cdef class SparseDerivatives:
    """Sparse derivatives, prepared once for `apply` and `adjoint`.

    Parameters
    ----------
    matrices
        n sparse m-by-m matrices. `n` and `m` become attributes.
    """

    cdef Arena arena
    cdef readonly int n, m
    cdef int* starts
    cdef int* entries
    cdef double* values

    def __cinit__(self, matrices):
        parts = [sparse.coo_array(matrix) for matrix in matrices]
        if not parts or any(part.shape != (parts[0].shape[0],) * 2 for part in parts):
            raise ValueError("derivatives must be one or more square matrices of one shape")
        require_block(parts[0].shape[0], "derivatives")
        self.n, self.m = len(parts), parts[0].shape[0]
        self.arena = Arena()
        self.starts = self.arena.copy_ints(np.cumsum([0] + [part.nnz for part in parts]))
        self.entries = self.arena.copy_ints(
            np.concatenate([np.ravel_multi_index(part.coords, part.shape) for part in parts]))
        self.values = self.arena.copy_doubles(
            real_array(np.concatenate([part.data for part in parts]), "derivatives"))


cdef inline object _derivatives(object given, Py_ssize_t* n, int* m):
    if isinstance(given, (list, tuple)) and given and sparse.issparse(given[0]):
        given = SparseDerivatives(given)
    if isinstance(given, SparseDerivatives):
        n[0], m[0] = (<SparseDerivatives> given).n, (<SparseDerivatives> given).m
        return given
    given = _array(given, "derivatives", 3)
    n[0], m[0] = cnp.PyArray_DIM(given, 0), _order(given, "derivatives")
    if n[0] >= 2**31:
        raise ValueError(f"derivatives has {n[0]} matrices, more than BLAS can count")
    return given


def violation(matrix):
    """The positive part of the largest eigenvalue.

    Parameters
    ----------
    matrix
        Symmetric.

    Returns
    -------
    float
        0 if the matrix is negative semidefinite, and NaN if it is not finite.

    Examples
    --------
    >>> from sdpfilter import kernels
    >>> kernels.violation([[2, 0], [0, -1]])
    2.0
    """
    cdef cnp.ndarray array = _array(matrix, "matrix", 2)
    cdef int i, j, m = _order(array, "matrix")
    cdef double* entries = _data(array)
    cdef double* work
    cdef double answer, skew = 0, size = 0
    for i in range(m):
        for j in range(i + 1):
            skew = max(skew, abs(entries[i * m + j] - entries[j * m + i]))
            size = max(size, abs(entries[i * m + j]))
    if skew > 1e-9 * size and (pair := asymmetry(array)):
        raise ValueError(f"matrix is not symmetric: {pair}")
    work = <double*> malloc(c_violation_work(m) * sizeof(double))
    if work == NULL:
        raise MemoryError(f"cannot allocate the workspace for a matrix of order {m}")
    if <double> m * m * m < RELEASE_GIL_FROM:
        answer = c_violation(m, entries, work)
    else:
        with nogil:
            answer = c_violation(m, entries, work)
    free(work)
    return answer


def apply(derivatives, d):
    """DA(x) d, the sum of ``d[j] * derivatives[j]``.

    Parameters
    ----------
    derivatives
        An (n, m, m) array, n sparse matrices, or `SparseDerivatives`.
    d
        A vector of length n.

    Returns
    -------
    numpy.ndarray
        An m-by-m matrix.
    """
    cdef Py_ssize_t n
    cdef int m
    cdef cnp.npy_intp[2] shape
    cdef SparseDerivatives thin
    cdef double* dense
    derivatives = _derivatives(derivatives, &n, &m)
    cdef cnp.ndarray vector = _array(d, "d", 1)
    if cnp.PyArray_DIM(vector, 0) != n:
        raise ValueError(f"d has {len(vector)} entries, but there are {n} derivatives")
    shape[0] = shape[1] = m
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    cdef double* source = _data(vector)
    cdef double* target = _data(out)
    if isinstance(derivatives, SparseDerivatives):
        thin = derivatives
        c_apply_sparse(n, m, thin.starts, thin.entries, thin.values, source, target)
    elif n * m * m < RELEASE_GIL_FROM:
        apply_dense(n, m, _data(derivatives), source, target)
    else:
        dense = _data(derivatives)
        with nogil:
            apply_dense(n, m, dense, source, target)
    return out


def adjoint(derivatives, Z):
    """DA(x)* Z, the trace product of each derivative with Z.

    Parameters
    ----------
    derivatives
        An (n, m, m) array, n sparse matrices, or `SparseDerivatives`.
    Z
        An m-by-m matrix.

    Returns
    -------
    numpy.ndarray
        A vector of length n.
    """
    cdef Py_ssize_t n
    cdef int m
    cdef SparseDerivatives thin
    cdef double* dense
    derivatives = _derivatives(derivatives, &n, &m)
    cdef cnp.ndarray matrix = _array(Z, "Z", 2)
    if _order(matrix, "Z") != m:
        raise ValueError(f"Z has order {len(matrix)}, but the derivatives have order {m}")
    cdef cnp.npy_intp length = n
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)
    cdef double* source = _data(matrix)
    cdef double* target = _data(out)
    if isinstance(derivatives, SparseDerivatives):
        thin = derivatives
        c_adjoint_sparse(n, thin.starts, thin.entries, thin.values, source, target)
    elif n * m * m < RELEASE_GIL_FROM:
        adjoint_dense(n, m, _data(derivatives), source, target)
    else:
        dense = _data(derivatives)
        with nogil:
            adjoint_dense(n, m, dense, source, target)
    return out


def filter_accepts(pairs, double h, double f, double beta=0.9, double gamma=0.1):
    """Whether a point passes a filter.

    Parameters
    ----------
    pairs
        The filter's entries, a row (h, f) for each.
    h, f
        The point's violation and objective.
    beta, gamma
        The filter's margins in h and in f.

    Returns
    -------
    bool
        True if it improves on every entry in h or in f.
    """
    cdef cnp.ndarray array = _array(pairs, "pairs", 2)
    if cnp.PyArray_DIM(array, 1) != 2:
        raise ValueError(f"pairs must have shape (k, 2), got {(<object> array).shape}")
    return passes(cnp.PyArray_DIM(array, 0), _data(array), h, f, beta, gamma)
