"""The decoding kernels, compiled with the flags that setup.py gives for `portable`."""

include "kernels.pxi"
