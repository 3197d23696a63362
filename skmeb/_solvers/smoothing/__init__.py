"""The smoothing methods of the Newton-CG paper."""
