# Only for cimport: see feasibility.pxd.
