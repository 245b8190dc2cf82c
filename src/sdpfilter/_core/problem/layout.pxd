from sdpfilter._core.linalg.dense cimport Spectral
from sdpfilter._core.runtime.memory cimport Arena


cdef class Layout:
    cdef readonly object structure
    cdef Arena arena
    cdef Spectral spectral
    cdef readonly int n, rows, equalities, scalars, blocks, cones, largest_order
    cdef readonly int jacobian_size, hessian_size
    cdef readonly bint affine, linear
    cdef int* orders
    cdef int* cone_starts
    cdef int* is_affine
    cdef int* is_constant
    cdef int* is_touched
    cdef int* is_thin
    cdef int* entry_rows
    cdef int* entry_columns
    cdef int* diagonal_rows  # (rows,) for a block's entry (i, j), the row of its entry (i, i)
    cdef int* jacobian_starts
    cdef int* jacobian_rows
    cdef int* hessian_starts
    cdef int* hessian_rows
    cdef int* slice_starts
    cdef int* slice_columns
    cdef int* slice_firsts
    cdef int* slice_lasts
    cdef Py_ssize_t* basis_starts
    cdef double* identity
    cdef double* damping
    cdef double* lower
    cdef double* upper
    cdef double* gathered
    cdef double* picked
    cdef double* outer

    cdef void add_product(self, const double* jacobian, const double* d,
                          double* out) noexcept nogil
    cdef void add_adjoint(self, const double* jacobian, const double* z,
                          double* out) noexcept nogil
    cdef void add_hessian_product(self, const double* hessian, double shift, const double* d,
                                  double* out) noexcept nogil
    cdef void rotate_slice(self, int block, int index, const double* jacobian,
                           const double* basis, double* out) noexcept nogil
    cdef void rotate(self, const double* bases, bint transposed, const double* rows,
                     double* out) noexcept nogil
    cdef void rotate_for_adjoint(self, const double* bases, const double* rows,
                                 double* out) noexcept nogil
    cdef void loosen_constants(self, double* c) noexcept nogil
    cdef void project(self, double* z) noexcept nogil
    cdef void measure_excess(self, const double* c, double* excess) noexcept nogil
    cdef bint is_interior(self, const double* c) noexcept nogil
    cdef double violation(self, const double* excess, const double* scales) noexcept nogil
    cdef void clip_to_bounds(self, double* x) noexcept nogil
