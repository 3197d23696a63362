"""Where a detector's threshold lies, and what to say if its labels cannot be trusted."""
