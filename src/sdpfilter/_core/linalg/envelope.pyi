# Only for cimport: see envelope.pxd.
