# Only for cimport: see driver.pxd.
