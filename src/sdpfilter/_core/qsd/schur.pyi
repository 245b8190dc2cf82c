# Only for cimport: see polish.pxd.
