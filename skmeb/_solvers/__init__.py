"""The algorithms, one a file, with their table and their driver."""
