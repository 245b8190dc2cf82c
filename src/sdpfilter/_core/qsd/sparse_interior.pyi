# Only for cimport: see sparse_interior.pxd.
