"""The link layer that all schemes share. docs/link-layer.md explains it.

Each end of a link measures the direction that comes in, and reports on it in its control frames.
So both ends know the rate, loss, delay and queue of both directions, and pace themselves by them.
"""
