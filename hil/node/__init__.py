"""The node that joins inputs, navigator and sinks, live and on a recording."""
