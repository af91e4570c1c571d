"""The fault engine, compiled with the flags that setup.py gives for `avx512`."""

include "kernels.pxi"
