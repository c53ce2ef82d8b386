"""The tests with which `doctor` finds out what this machine can emulate."""
