# Only for cimport: see response.pxd.
