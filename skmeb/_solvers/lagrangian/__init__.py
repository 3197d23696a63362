"""The method of multipliers, and the working-set problems that it solves."""
