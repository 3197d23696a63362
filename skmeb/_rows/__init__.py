"""Row sources: the only way in which a solver touches the data."""
