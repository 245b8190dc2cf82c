# Only for cimport: see interior.pxd.
