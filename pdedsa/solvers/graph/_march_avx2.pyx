include "_march.pxi"
