"""The most that a scenario may ask for. docs/scenarios.md lists the same figures."""

FILE_BYTES = 16 * 2**20
DATA_FILE_BYTES = 64 * 2**20
"""Traces, tables and graphs to import."""
VALUES = 200_000
"""The most values in one YAML file, with its aliases expanded."""
NESTING = 20
NODES = 2_000
LINKS = 5_000
BLOCK = 255
BLOCK_SUM = 1024
MTU = 65_535
NAME_LENGTH = 100
GENERATIONS = 1_000_000
CHANGES = 1_000_000
"""Trace steps and random failures in one run."""
TRACE_STEPS = 400_000
"""The most steps in a scenario's different traces, so that it can be saved within FILE_BYTES."""
RUN_SECONDS = 100 * 3600
"""Frames carry 32-bit time stamps."""
MIN_RATE = 100.0
MAX_RATE = 100e9
MAX_DELAY = 60.0
EMULATED_FRAME_TIME = 60
"""Seconds. HTB forgives a longer debt of tokens, and its burst wraps round at 275 s."""
EMULATED_JITTER = 2.147
"""Seconds. netem cuts jitter to 31 bits of nanoseconds."""
FORMAT = 1
"""The newest scenario format that this version reads."""
