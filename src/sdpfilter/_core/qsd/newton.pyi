# Only for cimport: see newton.pxd.
