# Only for cimport: see steering.pxd.
