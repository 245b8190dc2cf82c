# Only for cimport: see residual_scales.pxd.
