"""Running kernels on the host: in plain CPython, or compiled by numba."""
