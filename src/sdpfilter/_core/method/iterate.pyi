# Only for cimport: see iterate.pxd.
