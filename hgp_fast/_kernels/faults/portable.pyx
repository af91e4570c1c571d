"""The fault engine, compiled with the flags that setup.py gives for `portable`."""

include "kernels.pxi"
