# Only for cimport: see tape.pxd.
