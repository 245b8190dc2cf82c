# Only for cimport: see yardsticks.pxd.
