# Only for cimport: see divergence.pxd.
