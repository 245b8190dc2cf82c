# Only for cimport: see loop.pxd.
