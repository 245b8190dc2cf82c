# Solving with C function pointers as callbacks. docs/embedding.md has an example.
#
# The constraint values form one vector c: `equalities` entries that must be zero, `inequalities`
# entries that must be at most zero, then each block as a full symmetric matrix that must be
# negative semidefinite. Callbacks run without the GIL. They return 0, or anything else where the
# problem is undefined, which shortens the step.

ctypedef int (*ValuesFunction)(const double* x, double* f, double* c, void* data) noexcept nogil

# `jacobian` is the derivative of all of c by x[0], then by x[1], and so on. It starts at zero.
ctypedef int (*DerivativesFunction)(const double* x, double* gradient, double* jacobian,
                                    void* data) noexcept nogil

# `hessian` is the n-by-n Hessian of weight f + z . c. It starts at zero.
ctypedef int (*HessianFunction)(const double* x, double weight, const double* z, double* hessian,
                                void* data) noexcept nogil

# A sdpfilter.Problem for `solve` or `Solver`. `hessian` may be NULL. `data` must outlive it.
cdef object make_problem(int n, int equalities, int inequalities, object orders,
                         ValuesFunction values, DerivativesFunction derivatives,
                         HessianFunction hessian, void* data)
