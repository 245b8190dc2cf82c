# Only for cimport: see linesearch.pxd.
