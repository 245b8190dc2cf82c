# Only for cimport: see h2.pxd.
