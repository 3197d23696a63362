"""The soft margin of least hinge loss, which is fitted when two hulls overlap."""
