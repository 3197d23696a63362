"""What is minimised, and the bounds that a primal or dual point proves."""
