"""The checks that decide whether an emulation kept to its scenario."""
