"""The messages on the wire. Nothing here imports SciPy or Numba."""
