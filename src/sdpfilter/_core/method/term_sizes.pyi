# Only for cimport: see term_sizes.pxd.
