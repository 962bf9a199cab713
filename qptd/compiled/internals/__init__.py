"""All that relies on undocumented parts of Numba. `compiler.py` does without whatever fails here."""
