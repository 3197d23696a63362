"""`SeriesDetector`: each row is compared with what the rows before it lead one to expect."""
