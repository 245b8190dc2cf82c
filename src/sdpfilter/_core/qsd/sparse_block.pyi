# Only for cimport: see sparse_block.pxd.
