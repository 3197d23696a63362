"""The scikit-learn interface: validate, build a problem, solve, store."""
