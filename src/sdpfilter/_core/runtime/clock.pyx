"""The time limit, and Ctrl-C and signs of life while the GIL is released."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN

import numpy as np
from scipy.linalg.blas import dgemm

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
cdef double BEAT_SECONDS = 1
cdef double BRIEF = 1e9  # flops, which no time limit needs to refuse
cdef double speed = 0


cdef int _run_signal_handlers() except -1 with gil:
    return PyErr_CheckSignals()


cdef double _flops_per_second() except -1 with gil:
    """Of a matrix product, which other work does not reach."""
    global speed
    cdef double began
    matrix = np.ones((250, 250), order="F")
    for _ in range(0 if speed else 3):
        began = now()
        dgemm(1, matrix, matrix)
        speed = max(speed, 2 * 250.0**3 / (now() - began + 1e-9))
    return speed


cdef class Clock:
    """`factorisations` and `gap` tell a listener how far the work on a subproblem has come."""

    def __cinit__(self):
        self.deadline = INFINITY

    cpdef void start(self, double seconds, object listener=None):
        """`listener` is called with the clock, about once a second."""
        cdef double time = now()
        self.deadline = time + seconds
        self.next_poll, self.next_beat = time + POLL_SECONDS, time + BEAT_SECONDS
        self.listener, self.has_listener = listener, listener is not None
        self.factorisations, self.gap = 0, NAN

    cdef double remaining(self) noexcept nogil:
        return self.deadline - now()

    cdef bint expired(self) except -1 nogil:
        """Whether time is up. Raises KeyboardInterrupt after Ctrl-C."""
        cdef double time = now()
        if time >= self.next_poll:
            self.next_poll = time + POLL_SECONDS
            _run_signal_handlers()
            if self.has_listener and time >= self.next_beat:
                self.next_beat = time + BEAT_SECONDS
                with gil:
                    self.listener(self)
        return time >= self.deadline

    cdef double affordable(self) except -1 nogil:
        """The flops that fit in the time left, at best."""
        if self.deadline == INFINITY:
            return INFINITY
        return max(self.remaining() * _flops_per_second(), BRIEF)

    cdef bint allows(self, double flops) except -1 nogil:
        """Whether to begin a piece of work. If it cannot fit, time is up at once."""
        if flops > BRIEF and flops > self.affordable():
            self.deadline = -INFINITY
        return not self.expired()

    def can_fit(self, double flops):
        """Brief work is always done, even if time is up."""
        return flops < BRIEF or self.allows(flops)

    def has_expired(self):
        return self.expired()
