# Only for cimport: see quadratic.pxd.
