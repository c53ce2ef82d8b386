"""Means over repeated runs, their intervals, and tests of agreement."""
