"""Time sync: stamps and times of arrival to GPS time. It reads no clock of its own."""
