"""Balls and hulls in the feature space of a kernel."""
