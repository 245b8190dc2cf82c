from sdpfilter.control._norms.loop cimport ClosedLoop
from sdpfilter._core.runtime.memory cimport Arena


cdef class H2Norm:
    cdef Arena arena
    cdef ClosedLoop loop
    cdef double value
    cdef bint is_negligible
    cdef double* reachable
    cdef double* observable
    cdef double* wide
    cdef double* thin
    cdef double* other

    cdef double evaluate(self) noexcept nogil
    cdef bint _lyapunov(self, bint transposed, double* gramian) noexcept nogil
    cdef void add_gradient(self, double weight, double* gradient) noexcept nogil
