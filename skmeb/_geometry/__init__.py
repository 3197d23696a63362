"""The convex shapes and their oracles, for `skmeb.shapes` and the solvers."""
