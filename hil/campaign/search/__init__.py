"""A campaign that looks for the flight in which the error most exceeds its level."""
