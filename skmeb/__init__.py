"""Certified geometric estimators for scikit-learn."""
