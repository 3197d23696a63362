"""The member balls, their samples, and the views that they form."""
