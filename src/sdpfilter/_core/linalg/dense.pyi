# Only for cimport: see dense.pxd.
