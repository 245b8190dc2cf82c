cimport cython

from sdpfilter._core.runtime.memory cimport Arena


@cython.final
cdef class Tape:
    cdef Arena arena
    cdef int n, touched_count, batched
    cdef bint is_tracing, has_sides
    cdef bint is_outside  # of some step's domain, even if nothing uses that step's value
    cdef double* values
    cdef double* adjoints
    cdef double* slopes
    cdef int* starts
    cdef int* columns
    cdef int* degrees
    cdef Py_ssize_t capacity
    cdef double* row
    cdef int* touched
    cdef int* is_touched
    cdef double* hessian
    cdef const int* hessian_starts
    cdef const int* hessian_rows
    cdef double* square
    cdef double* lefts
    cdef double* rights

    cdef inline void mix(self, int symbol, double weight) noexcept nogil:
        """row += weight times the symbol's gradient."""
        cdef int k, column
        for k in range(self.starts[symbol], self.starts[symbol + 1]):
            column = self.columns[k]
            if not self.is_touched[column]:
                self.is_touched[column] = True
                self.touched[self.touched_count] = column
                self.touched_count += 1
            self.row[column] += weight * (1 if self.is_tracing else self.slopes[k])

    cdef void clear_row(self) noexcept nogil
    cdef int store(self, int symbol, int degree) except -1 nogil
    cdef int _extend(self, int symbol) except -1 nogil
    cdef void add_outer(self, int symbol) noexcept nogil
    cdef void add_entry(self, int i, int j, double value) noexcept nogil
    cdef void _add_to_square(self, int first, int last) noexcept nogil
    cdef void _flush(self) noexcept nogil
    cdef void begin_hessian(self, double* out) noexcept nogil
    cdef void end_hessian(self) noexcept nogil


cdef class Step:
    cdef Tape tape
    cdef int first, count
    cdef int* operands
    cdef double* scales

    cdef double operand(self, Py_ssize_t index) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef int differentiate(self) except -1 nogil
    cdef void pull_back(self) noexcept nogil
