"""From any table to its cells, and a bounded sample of its rows."""
