"""Scenario files: the model, and reading, checking and saving it."""
