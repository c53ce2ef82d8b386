"""The ways in which a command fails with a message, and no traceback."""


class InputError(ValueError):
    """Bad input or usage: exit status 2. The message names the place, the cause and the cure."""


class RunError(RuntimeError):
    """The run, or something that it needs, failed: exit status 1."""


class Interrupted(KeyboardInterrupt):
    """A signal ends the command as Ctrl-C would: exit status 130. The message names the signal."""


def cause_of(error: BaseException) -> str:
    """Say why work stopped early. Ctrl-C brings no words of its own."""
    return str(error) or "interrupted"
