cdef class Arena:
    cdef list buffers

    cdef void* _allocate(self, Py_ssize_t count, size_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef int* ints(self, Py_ssize_t count) except NULL
    cdef double* copy_doubles(self, object values) except NULL
    cdef int* copy_ints(self, object values) except NULL


cdef double* data_of(object array, Py_ssize_t count) except NULL
cdef object to_array(const double* values, Py_ssize_t count)
cdef int from_array(object values, double* out, Py_ssize_t count) except -1
