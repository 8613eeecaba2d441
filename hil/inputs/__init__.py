"""From ports and files to measurements in GPS time."""
