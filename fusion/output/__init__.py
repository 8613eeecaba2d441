"""From a snapshot of the estimate and its bound to rows, and from an epoch to its report."""
