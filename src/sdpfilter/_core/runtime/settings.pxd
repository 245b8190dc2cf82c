# The user's options as the core reads them. Their defaults are in options.py.

cdef enum HessianMode:
    AUTOMATIC = 0
    BFGS = 1
    EXACT = 2
    LIMITED = 3

cdef struct Settings:
    double tol
    double delta
    double eta
    double gamma
    double beta
    double eta1
    Py_ssize_t maxiter
    HessianMode hessian
    bint enhanced  # false for variant="paper"
    bint may_recover
