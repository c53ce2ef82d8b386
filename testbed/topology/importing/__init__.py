"""Turns real topologies into scenarios."""
