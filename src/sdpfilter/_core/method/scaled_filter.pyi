# Only for cimport: see scaled_filter.pxd.
