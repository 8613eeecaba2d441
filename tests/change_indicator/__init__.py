"""Committed results of simulated flights. They show change, not correctness.

A refactor leaves them alone. A change of behaviour rewrites them with
``python -m tests.change_indicator``, in a commit that says why.
"""
