cdef void apply_dense(int n, int m, const double* derivatives, const double* d,
                      double* out) noexcept nogil
cdef void adjoint_dense(int n, int m, const double* derivatives, const double* z,
                        double* out) noexcept nogil
cdef void add_sparse_product(int n, const int* starts, const int* entries, const double* values,
                             const double* d, double* out) noexcept nogil
cdef void add_sparse_adjoint(int n, const int* starts, const int* entries, const double* values,
                             const double* z, double* out) noexcept nogil
