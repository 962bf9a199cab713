"""Barrier Newton: the paper's, and the compiled one."""
