"""Solvers for the C-SVM, whose C is given."""
