"""The kinds of evidence against a row. Each is one class that scores rows and blames columns."""
