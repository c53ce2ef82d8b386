"""Commands that draw conclusions from many runs: `sweep`, `validate` and `reproduce`."""
