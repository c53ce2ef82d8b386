"""Reads SSH config files by the rules of ssh_config(5), for a machine that has no `ssh` to ask.

paramiko's reader differs from ssh in ways that can pick the wrong machine.
"""

import glob
import os
import re
import socket
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from testbed.errors import InputError
from testbed.remote.tokens import Keywords, Tokens, first, local_user

_LINE = re.compile(r"\s*(?P<keyword>\w+)\s*=?\s*(?P<rest>.*?)\s*")
_QUOTED = r""""((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'"""
_WORD = re.compile(rf"""\s*((?:{_QUOTED}|\\["'\\ ]|[^\s"'])+)""")
_DEEPEST_INCLUDE = 16
"""OpenSSH has the same limit."""


def read_config(name: str, files: Sequence[Path], given: Keywords, home: str) -> Keywords:
    """Return what the files set for a host. The `given` keywords beat theirs."""
    return _Reader(name, given, home).read(files)


def is_matched(text: str, patterns: Iterable[str]) -> bool:
    """Say whether some pattern matches, and none that starts with `!` does."""
    hits = []
    for pattern in patterns:
        expression = re.escape(pattern.removeprefix("!")).replace(r"\*", ".*").replace(r"\?", ".")
        if re.fullmatch(expression, text):
            hits.append(not pattern.startswith("!"))
    return bool(hits) and all(hits)


class _Reader:
    def __init__(self, name: str, given: Keywords, home: str) -> None:
        self._name, self._home = name, home
        self._found = {keyword: list(values) for keyword, values in given.items()}
        self._final_name: str | None = None
        self._wants_final = False

    def read(self, files: Sequence[Path]) -> Keywords:
        for path in files:
            self._read_file(path, path.parent)
        self._final_name = self._canonical(self._hostname().lower())
        self._found["hostname"] = [self._final_name]
        if self._wants_final or self._canonicalizes():
            for path in files:
                self._read_file(path, path.parent)
        return self._found

    def _read_file(self, path: Path, base: Path, applies: bool = True, depth: int = 0) -> None:
        """An Include that does not apply is still read, since it may ask for the final pass."""
        try:
            lines = path.read_text("utf-8-sig", errors="surrogateescape").split("\n")
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return
        except OSError as error:
            raise InputError(f"cannot read the SSH config {path}: {error.strerror}") from error
        if depth > _DEEPEST_INCLUDE:
            raise InputError(f"the SSH config {path} includes itself. Remove that Include.")
        active = applies
        for number, line in enumerate(lines, 1):
            if not (match := _LINE.fullmatch(line)):
                continue
            keyword, included = match["keyword"].lower(), []
            try:
                words = _words(match["rest"])
                if keyword == "host":
                    active = applies and is_matched(self._final_name or self._name, words)
                elif keyword == "match":
                    active = self._all_hold(words, applies)
                elif keyword == "include":
                    included = [each for word in words for each in self._files(word, base)]
                elif active and words:
                    self._set(keyword, [match["rest"]] if keyword == "proxycommand" else words)
            except ValueError as error:
                raise InputError(f"{path}:{number}: {error}") from error
            for each in included:
                self._read_file(each, base, active, depth + 1)

    def _files(self, pattern: str, base: Path) -> list[Path]:
        whole = Path(glob.escape(str(base))) / self._tokens().at_home(pattern)
        return [Path(name) for name in sorted(glob.glob(str(whole)))]  # noqa: PTH207

    def _set(self, keyword: str, values: list[str]) -> None:
        """The first value of a keyword counts, and the first of the two kinds of proxy."""
        found = self._found
        if keyword == "identityfile":
            found[keyword] = list(dict.fromkeys([*found.get(keyword, ()), *values]))
        elif keyword not in ("proxycommand", "proxyjump"):
            found.setdefault(keyword, values)
        elif "proxycommand" not in found and "proxyjump" not in found:
            found[keyword] = values

    def _all_hold(self, words: list[str], holds: bool) -> bool:
        while words:
            word, has_value, value = words.pop(0).partition("=")
            criterion = word.lower().removeprefix("!")
            self._wants_final |= criterion == "final"
            if criterion not in ("all", "canonical", "final") and not has_value:
                if not words:
                    raise ValueError(f"Match {word} needs a value after it")
                value = words.pop(0)
            holds = holds and self._holds(criterion, value) != word.startswith("!")
        return holds

    def _holds(self, criterion: str, value: str) -> bool:
        if criterion in ("all", "canonical", "final"):
            return criterion == "all" or self._final_name is not None
        if criterion == "exec":
            # The line is from the user's SSH config, and is meant for a shell.
            command, nothing = self._tokens().text(value), subprocess.DEVNULL
            return not subprocess.call(command, shell=True, stdin=nothing, stdout=nothing)
        if criterion in ("host", "originalhost"):
            name = self._hostname() if criterion == "host" else self._name
            return is_matched(name.lower(), value.lower().split(","))
        subjects = {
            "user": first(self._found, "user", local_user()),
            "localuser": local_user(),
            "tagged": first(self._found, "tag"),
        }
        if criterion not in subjects:
            raise ValueError(f"Match {criterion} cannot be judged without ssh. Install OpenSSH.")
        return is_matched(subjects[criterion], value.split(","))

    def _hostname(self) -> str:
        written = first(self._found, "hostname", "%h")
        return self._final_name or Tokens(self._name, {}, self._home).text(written)

    def _tokens(self) -> Tokens:
        return Tokens(self._name, {**self._found, "hostname": [self._hostname()]}, self._home)

    def _canonicalizes(self) -> bool:
        return first(self._found, "canonicalizehostname").lower() in ("yes", "true", "always")

    def _canonical(self, hostname: str) -> str:
        """Add the first of CanonicalDomains under which the name is known."""
        found = self._found
        proxies = {first(found, each, "none").lower() for each in ("proxycommand", "proxyjump")}
        applies = proxies == {"none"} or first(found, "canonicalizehostname").lower() == "always"
        most_dots = first(found, "canonicalizemaxdots", "1")
        is_short = most_dots.isdecimal() and hostname.count(".") <= int(most_dots)
        if not (self._canonicalizes() and applies and is_short) or ":" in hostname:
            return hostname
        for domain in found.get("canonicaldomains", ()):
            try:
                socket.getaddrinfo(f"{hostname}.{domain}.", None)
            except (OSError, UnicodeError):
                continue
            return f"{hostname}.{domain}".lower()
        if first(found, "canonicalizefallbacklocal").lower() in ("no", "false"):
            raise InputError(f"{hostname} is in none of the SSH config's CanonicalDomains")
        return hostname


def _words(text: str) -> list[str]:
    """Split a line up to its comment. Most backslashes escape nothing, as in Windows paths."""
    words = []
    while text.strip() and not text.lstrip().startswith("#"):
        if not (match := _WORD.match(text)):
            raise ValueError("a quote is not closed")
        word, text = re.sub(rf"""\\(["'\\ ])|{_QUOTED}""", _unquote, match[1]), text[match.end() :]
        # ssh passes the file's bytes on as they are, whatever the locale.
        words.append(os.fsdecode(word.encode("utf-8", "surrogateescape")))
    return words


def _unquote(match: re.Match[str]) -> str:
    return match[1] or re.sub(r"""\\(["'\\])""", r"\1", match[2] or match[3] or "")
