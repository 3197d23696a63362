"""One file for each kind of shape."""
