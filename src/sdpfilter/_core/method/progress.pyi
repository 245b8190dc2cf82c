# Only for cimport: see progress.pxd.
