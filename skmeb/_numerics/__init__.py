"""One of each small routine on plain arrays, such as norms, rankings and hashes."""
