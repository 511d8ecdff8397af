"""Turning a kernel into an object file. Only the process that `compiling.py` starts imports this, and numba."""
