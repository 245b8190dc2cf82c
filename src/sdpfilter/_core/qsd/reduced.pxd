from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.linalg.factor cimport SymmetricSystem
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.qsd.schur cimport SchurComplement
from sdpfilter._core.runtime.memory cimport Arena


cdef class ReducedSystem:
    cdef Arena arena
    cdef Layout layout
    cdef Clock clock
    cdef SymmetricSystem system
    cdef readonly bint available, has_panels, has_cheap_panels
    cdef bint is_stable
    cdef SchurComplement schur
    cdef int* by_terms
    cdef double* panel_costs
    cdef readonly double cost, schur_cost
    cdef const double* jacobian
    cdef const double* hessian
    cdef double shift
    cdef double* bases
    cdef double* weights
    cdef double* d
    cdef double* z
    cdef double* moved
    cdef double* right
    cdef double* scratch
    cdef double* panel
    cdef double* clique
    cdef double* line
    cdef int* kept

    cdef bint assemble_stably(self) noexcept nogil
    cdef bint refine_terms(self) noexcept nogil
    cdef void relax(self) noexcept nogil
    cdef bint assemble(self, const double* jacobian, const double* hessian) except -1 nogil
    cdef void assemble_rows(self, const double* jacobian, const double* hessian) noexcept nogil
    cdef void _add_scalar_rows(self) noexcept nogil
    cdef bint _add_block(self, int block) except -1 nogil
    cdef bint factor(self, double shift) except -1 nogil
    cdef void begin(self, const double* offsets) noexcept nogil
    cdef int improve(self, const double* gradient, const double* offsets) except -1 nogil
    cdef bint solve_equalities(self, const double* jacobian, const double* hessian, double shift,
                               const double* gradient, const double* c) except -1 nogil
