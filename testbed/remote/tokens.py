"""The `%h`, `${NAME}` and `~` that values in an SSH config may hold."""

import getpass
import hashlib
import os
import re
import socket
from collections.abc import Mapping, Sequence
from pathlib import Path

from testbed.errors import InputError

Keywords = Mapping[str, Sequence[str]]
"""The values of SSH's keywords, which are in lower case."""


def first(keywords: Keywords, keyword: str, default: str = "") -> str:
    return next(iter(keywords.get(keyword, ())), default)


def local_user() -> str:
    """Return our own name, which is empty in a container that has no account for us."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""


class Tokens:
    """Fills in values for one connection. `name` is the host as it was asked for."""

    def __init__(self, name: str, keywords: Keywords, home: str) -> None:
        here = socket.gethostname()
        values = {
            "%": "%",
            "d": home,
            "h": first(keywords, "hostname", name),
            "i": str(os.getuid()) if hasattr(os, "getuid") else "",
            "k": first(keywords, "hostkeyalias", name),
            "L": here.partition(".")[0],
            "l": here,
            "n": name,
            "p": first(keywords, "port", "22"),
            "r": first(keywords, "user", local_user()),
            "u": local_user(),
        }
        connection = os.fsencode("".join(values[letter] for letter in "lhpr"))
        self._values = values | {"C": hashlib.sha1(connection, usedforsecurity=False).hexdigest()}

    def text(self, value: str) -> str:
        return re.sub(r"%(.?)", self._fill, value)

    def path(self, value: str) -> Path:
        return self.at_home(re.sub(r"%(.?)|\$\{(\w+)\}", self._fill, value))

    def at_home(self, value: str) -> Path:
        if value.startswith(("~/", "~\\")):
            return Path(self._values["d"], value[2:])
        return Path(os.path.expanduser(value))  # noqa: PTH111 - Path's raises for an unknown user

    def _fill(self, match: re.Match[str]) -> str:
        value = os.environ.get(match[2]) if match[1] is None else self._values.get(match[1])
        if value is None:
            raise InputError(f"{match[0]} has no value in the SSH config's {match.string}")
        return value
