cdef class Clock:
    cdef double deadline, next_poll

    cpdef void start(self, double seconds)
    cdef double remaining(self) noexcept nogil
    cdef bint expired(self) except -1 nogil
