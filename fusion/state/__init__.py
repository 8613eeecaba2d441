"""The layout of the filter's state."""
