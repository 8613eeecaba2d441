"""Measurement models. Each turns a sensor's data into rows, and leaves the fusing to the filter."""
