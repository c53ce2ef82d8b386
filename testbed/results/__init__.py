"""Turns the event log into a summary, and keeps both in a result folder."""
