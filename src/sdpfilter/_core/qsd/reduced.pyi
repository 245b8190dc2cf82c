# Only for cimport: see reduced.pxd.
