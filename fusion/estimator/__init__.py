"""One epoch or one step of the filter from top to bottom, and the resets between them."""
