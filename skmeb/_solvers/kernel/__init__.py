"""Solvers in the feature space of a kernel, all on one quadratic program."""
