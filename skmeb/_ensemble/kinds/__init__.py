"""The kinds of column. Each file says how its kind is recognised, fitted, encoded and described."""
