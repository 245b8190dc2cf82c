from libc.stdint cimport int64_t

ctypedef int64_t Index


cdef class Arena:
    cdef void** buffers
    cdef Py_ssize_t count

    cdef void* _allocate(self, Py_ssize_t count, size_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef int* ints(self, Py_ssize_t count) except NULL
    cdef double* copy_doubles(self, object values) except NULL
    cdef int* copy_ints(self, object values) except NULL


cdef double* data_of(object array, Py_ssize_t count) except NULL
cdef object to_array(const double* values, Py_ssize_t count)
cdef int from_array(object values, double* out, Py_ssize_t count) except -1
cdef object indices_of(object values, Py_ssize_t count, Index** data)
cdef object reals_of(object values, Py_ssize_t count, double** data)
cdef object new_indices(Py_ssize_t count, Index** data)
cdef object new_reals(Py_ssize_t count, double** data)
