# Only for cimport: see subproblem.pxd.
