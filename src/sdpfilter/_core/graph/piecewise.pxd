cdef void share_ties(int count, const double* values, double tolerance, const double* weights,
                     double* out) noexcept nogil
