# Only for cimport: see recovery.pxd.
