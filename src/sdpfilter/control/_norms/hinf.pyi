# Only for cimport: see hinf.pxd.
