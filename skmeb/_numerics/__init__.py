"""Small dense solvers on plain arrays, for the working sets."""
