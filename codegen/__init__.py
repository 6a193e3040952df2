"""The kernel compiler: the language, its checker, and the numba and C back ends."""
