"""Workspace memory, and checked copies between it and NumPy."""

cimport numpy as cnp
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

import numpy as np

cnp.import_array()


cdef class _Buffer:
    cdef void* address

    def __dealloc__(self):
        free(self.address)


cdef class Arena:
    """Zeroed buffers that live as long as the arena.

    Each is its own allocation, so that AddressSanitizer sees every overrun.
    """

    def __cinit__(self):
        self.buffers = []

    cdef void* _allocate(self, Py_ssize_t count, size_t size) except NULL:
        cdef _Buffer buffer = _Buffer()
        if count >= 0:
            buffer.address = calloc(max(count, 1), size)
        if buffer.address == NULL:
            raise MemoryError(f"cannot allocate a workspace of {count} numbers")
        self.buffers.append(buffer)
        return buffer.address

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*> self._allocate(count, sizeof(double))

    cdef int* ints(self, Py_ssize_t count) except NULL:
        return <int*> self._allocate(count, sizeof(int))

    cdef double* copy_doubles(self, object values) except NULL:
        cdef Py_ssize_t count = np.size(values)
        cdef double* out = self.doubles(count)
        from_array(values, out, count)
        return out

    cdef int* copy_ints(self, object values) except NULL:
        cdef cnp.ndarray array = np.ascontiguousarray(values, dtype=np.intc)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(array)
        cdef int* out = self.ints(count)
        memcpy(out, cnp.PyArray_DATA(array), count * sizeof(int))
        return out


cdef double* data_of(object array, Py_ssize_t count) except NULL:
    """The memory of a float64 array that the caller keeps alive."""
    if not (cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY(array) and cnp.PyArray_SIZE(array) == count):
        raise ValueError(f"expected a contiguous float64 array of {count} entries")
    return <double*> cnp.PyArray_DATA(array)


cdef object to_array(const double* values, Py_ssize_t count):
    cdef cnp.npy_intp length = count
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)
    memcpy(cnp.PyArray_DATA(out), values, count * sizeof(double))
    return out


cdef int from_array(object values, double* out, Py_ssize_t count) except -1:
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    if cnp.PyArray_SIZE(array) != count:
        raise ValueError(f"expected {count} entries, got {cnp.PyArray_SIZE(array)}")
    memcpy(out, cnp.PyArray_DATA(array), count * sizeof(double))
    return 0
