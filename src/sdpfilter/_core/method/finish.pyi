# Only for cimport: see finish.pxd.
