# Only for cimport: see operators.pxd.
