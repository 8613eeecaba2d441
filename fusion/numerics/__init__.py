"""What knows nothing of navigation: array types, compilation, the Kalman update, statistics."""
