from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.memory cimport Arena


cdef class ResidualScales:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef Scaling wide  # with every variable at least as large as its unit
    cdef Point probe
    cdef double doubt  # by what factor a variable's true unit may differ from 1
    cdef double faded  # the least `value`
    cdef double value  # of the objective
    cdef double* slopes  # of each entry of the Lagrangian's gradient
    cdef double* cones  # the size of each one's terms
    cdef double* bends
    cdef double sure_bend  # the largest, less the noise of finite differences
    cdef double* narrow_bends
    cdef double* forces  # per variable: the constraints' terms in the Lagrangian's gradient
    cdef double* distances  # per variable: how far it must move to matter, or 0 if nothing shows it
    cdef double* terms

    cdef int begin(self, Point point) except -1 nogil
    cdef double length(self, Point point, int j) noexcept nogil
    cdef int probe_bends(self, Point point) except -1 nogil
    cdef bint _probe(self, Point point, double share, double* bends) except -1 nogil
    cdef void take(self, Point point, double tol) noexcept nogil
    cdef double _measure_cones(self, Point point) noexcept nogil
