"""The time limit, and Ctrl-C while the GIL is released."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

cdef extern from *:
    """
    #include <time.h>
    static double sdpfilter_now(void) {
        struct timespec t;
    #ifdef CLOCK_MONOTONIC
        clock_gettime(CLOCK_MONOTONIC, &t);
    #else
        timespec_get(&t, TIME_UTC);
    #endif
        return (double) t.tv_sec + 1e-9 * (double) t.tv_nsec;
    }
    """
    double now "sdpfilter_now"() nogil

cdef double POLL_SECONDS = 0.02  # rare enough that threads do not queue for the GIL


cdef int _run_signal_handlers() except -1 with gil:
    return PyErr_CheckSignals()


cdef class Clock:
    def __cinit__(self):
        self.deadline = INFINITY

    cpdef void start(self, double seconds):
        cdef double time = now()
        self.deadline = time + seconds
        self.next_poll = time + POLL_SECONDS

    cdef double remaining(self) noexcept nogil:
        return self.deadline - now()

    cdef bint expired(self) except -1 nogil:
        """Whether time is up. Raises KeyboardInterrupt after Ctrl-C."""
        cdef double time = now()
        if time >= self.next_poll:
            self.next_poll = time + POLL_SECONDS
            _run_signal_handlers()
        return time >= self.deadline

    def has_expired(self):
        return self.expired()
