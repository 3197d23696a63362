"""The multiplicative-weights games of the SCP and SIB papers."""
