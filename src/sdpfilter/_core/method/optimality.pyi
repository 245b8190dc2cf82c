# Only for cimport: see optimality.pxd.
