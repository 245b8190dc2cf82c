# Only for cimport: see memory.pxd.
