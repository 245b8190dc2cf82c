cdef class Progress:
    cdef double tol, least_error, marked_f, marked_infeasibility, marked_error, feasible_f
    cdef double rescaled_violation, paced_error
    cdef int idle, good_steps, diverged_steps, strays, slow_steps

    cdef void reset(self) noexcept nogil
    cdef void note(self, double f, double error, double infeasibility, bint is_good,
                   bint has_diverged) noexcept nogil
    cdef void note_rescaling(self, double violation) noexcept nogil
    cdef void settle(self) noexcept nogil
    cdef bint has_tried_enough(self) noexcept nogil
    cdef bint has_stalled(self) noexcept nogil
    cdef bint has_strayed(self) noexcept nogil
