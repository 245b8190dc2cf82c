# Only for cimport: see hessian.pxd.
