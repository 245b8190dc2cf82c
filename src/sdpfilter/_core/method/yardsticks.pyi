# Only for cimport: see units.pxd.
