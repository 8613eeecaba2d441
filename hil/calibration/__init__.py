"""``calibrate`` and ``altitude``: from logged data to the keys of a rig, and to heights."""
