"""Mininet's hosts: their names, namespaces and processes."""
