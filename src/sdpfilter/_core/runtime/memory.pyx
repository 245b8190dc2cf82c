"""Workspace memory, and checked copies between it and NumPy."""

cimport numpy as cnp
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy

cnp.import_array()

cdef enum:
    GROWTH = 32  # of the list of buffers


cdef class Arena:
    """Zeroed buffers that live as long as the arena.

    Each is its own allocation, so that AddressSanitizer sees every overrun.
    """

    def __dealloc__(self):
        for k in range(self.count):
            free(self.buffers[k])
        free(self.buffers)

    cdef void* _allocate(self, Py_ssize_t count, size_t size) except NULL:
        cdef void** buffers = self.buffers
        cdef void* address = NULL
        if self.count % GROWTH == 0:
            buffers = <void**> realloc(buffers, (self.count + GROWTH) * sizeof(void*))
        if buffers != NULL:
            self.buffers, address = buffers, calloc(max(count, 1), size) if count >= 0 else NULL
        if address == NULL:
            raise MemoryError(f"cannot allocate a workspace of {count} numbers")
        self.buffers[self.count] = address
        self.count += 1
        return address

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*> self._allocate(count, sizeof(double))

    cdef int* ints(self, Py_ssize_t count) except NULL:
        return <int*> self._allocate(count, sizeof(int))

    cdef double* copy_doubles(self, object values) except NULL:
        cdef cnp.ndarray array = _converted(values, cnp.NPY_DOUBLE, -1)
        cdef double* out = self.doubles(cnp.PyArray_SIZE(array))
        from_array(array, out, cnp.PyArray_SIZE(array))
        return out

    cdef int* copy_ints(self, object values) except NULL:
        cdef cnp.ndarray array = _converted(values, cnp.NPY_INT, -1)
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


cdef cnp.ndarray _converted(object values, int kind, Py_ssize_t count):
    """Contiguous, and of `count` entries unless that is negative. Integers may lose digits."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(
        values, kind, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST * (kind != cnp.NPY_DOUBLE))
    if 0 <= count != cnp.PyArray_SIZE(array):
        raise ValueError(f"expected {count} entries, got {cnp.PyArray_SIZE(array)}")
    return array


cdef int from_array(object values, double* out, Py_ssize_t count) except -1:
    cdef cnp.ndarray array = _converted(values, cnp.NPY_DOUBLE, count)
    memcpy(out, cnp.PyArray_DATA(array), count * sizeof(double))
    return 0


cdef object indices_of(object values, Py_ssize_t count, Index** data):
    """This and the next three return an array, which the caller holds while it uses `data`."""
    cdef cnp.ndarray array = _converted(values, cnp.NPY_INT64, count)
    data[0] = <Index*> cnp.PyArray_DATA(array)
    return array


cdef object reals_of(object values, Py_ssize_t count, double** data):
    cdef cnp.ndarray array = _converted(values, cnp.NPY_DOUBLE, count)
    data[0] = <double*> cnp.PyArray_DATA(array)
    return array


cdef object new_indices(Py_ssize_t count, Index** data):
    cdef cnp.npy_intp length = count
    return indices_of(cnp.PyArray_ZEROS(1, &length, cnp.NPY_INT64, 0), count, data)


cdef object new_reals(Py_ssize_t count, double** data):
    cdef cnp.npy_intp length = count
    return reals_of(cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, 0), count, data)
