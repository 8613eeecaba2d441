"""What the first release (07de664) offered keeps working, and what it stored still opens.

That commit wrote ``released.json`` and, from ``stored/flight.toml``, the rest of ``stored/``.
They stand for users' programs and files, so no later commit rewrites them.
"""
