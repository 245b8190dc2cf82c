# Only for cimport: see factor.pxd.
