"""What a file, port or recording holds, without the navigator: ``inspect`` and ``convert``."""
