"""Multiplicative weights over symmetric cones, for `skmeb.cones` and the solvers."""
