cdef class Clock:
    cdef double deadline, next_poll, next_beat
    cdef object listener
    cdef bint has_listener
    cdef public double factorisations, gap

    cpdef void start(self, double seconds, object listener=*)
    cdef double remaining(self) noexcept nogil
    cdef bint expired(self) except -1 nogil
    cdef bint allows(self, double flops) except -1 nogil
    cdef double affordable(self) except -1 nogil
