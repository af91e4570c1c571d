"""The fault engine, compiled with the flags that setup.py gives for `avx2`."""

include "kernels.pxi"
