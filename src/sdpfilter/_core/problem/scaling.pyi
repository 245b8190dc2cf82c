# Only for cimport: see scaling.pxd.
