"""From any table to a matrix of numbers, and a bounded sample of its rows."""
