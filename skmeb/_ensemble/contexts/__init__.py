"""Contexts: columns that predict another column, and what each of their cells usually has."""
