"""Compiled loops: only what NumPy cannot do fast."""
