"""Where a host is and how to reach it, from the user's SSH config or from Vagrant."""

import getpass
import glob
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import paramiko

from testbed.errors import InputError, RunError

SYSTEM_FOLDER = Path(os.environ["PROGRAMDATA"], "ssh") if os.name == "nt" else Path("/etc/ssh")

# A name may end up in the user's ProxyCommand, so it cannot hold what a shell would act on.
_ADDRESS = re.compile(
    r"(?:(?P<user>\w[\w.@-]*)@)?"
    r"(?:(?P<name>\w[\w.-]*)|\[(?P<ipv6>[0-9A-Fa-f:.]+)\])"
    r"(?::(?P<port>\d{1,5}))?"
)
_KEYWORD = re.compile(r"\s*(\w+)[\s=]+(.*)")
_DEEPEST_INCLUDE = 16
"""OpenSSH has the same limit."""


@dataclass(frozen=True)
class Settings:
    """`label` is the host as the user wrote it. `options` has SSH's keywords in lower case."""

    label: str
    hostname: str
    port: int
    user: str
    options: paramiko.SSHConfigDict

    def text(self, keyword: str, default: str = "") -> str:
        value = self.options.get(keyword) or default
        return "" if value.lower() == "none" else value

    def paths(self, keyword: str, default: str) -> list[Path]:
        """The files of a keyword that lists several on one line."""
        return [Path(word).expanduser() for word in _words(self.text(keyword, default))]


def look_up(host: str) -> Settings:
    """Settings for `[USER@]NAME[:PORT]`, or for `vagrant`."""
    match = _ADDRESS.fullmatch(host)
    if match is None:
        raise InputError(
            f"--on {host!r} is not a host. Give a name from your SSH config, [USER@]NAME[:PORT], "
            "or vagrant."
        )
    name = match["name"] or match["ipv6"]
    if host == "vagrant":
        name, lines = _vagrant_config()
    else:
        lines = _config_lines()
    # The first value of a keyword counts, so these beat the files'.
    given = [f"{keyword} {match[keyword]}" for keyword in ("user", "port") if match[keyword]]
    try:
        options = paramiko.SSHConfig.from_text("\n".join(given + lines)).lookup(name)
        port = int(options.get("port", 22))
    except (paramiko.SSHException, ValueError, KeyError) as error:
        raise InputError(f"cannot use the SSH config for {host}: {error}") from error
    if not 0 < port < 2**16:
        raise InputError(f"the port of {host} is {port}. Give one from 1 to 65535.")
    user = options.get("user") or getpass.getuser()
    return Settings(host, options["hostname"], port, user, options)


def _config_lines() -> list[str]:
    files = Path.home() / ".ssh" / "config", SYSTEM_FOLDER / "ssh_config"
    return [line for path in files for line in ("Host *", *_read_config(path, path.parent))]


def _read_config(path: Path, base: Path, depth: int = 0) -> Iterator[str]:
    """A file's lines with those of each Include in its place, which paramiko would pass over."""
    try:
        lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot read the SSH config {path}: {error.strerror}") from error
    if depth > _DEEPEST_INCLUDE:
        raise InputError(f"the SSH config {path} includes itself. Remove that Include.")
    section = "Host *"
    for line in lines:
        match = _KEYWORD.fullmatch(line)
        if match is None or match[1].lower() != "include":
            section = line if match and match[1].lower() in ("host", "match") else section
            yield line
            continue
        for word in _words(match[2]):
            for name in sorted(glob.glob(str(base / Path(word).expanduser()))):  # noqa: PTH207
                yield from _read_config(Path(name), base, depth + 1)
                yield section


def _words(text: str) -> list[str]:
    # A backslash belongs to a Windows path, and escapes nothing.
    try:
        return shlex.split(text.replace("\\", "\\\\"))
    except ValueError as error:
        raise InputError(f"the SSH config has an unclosed quote in: {text}") from error


def _vagrant_config() -> tuple[str, list[str]]:
    """The name and the settings of the first machine of the Vagrantfile in the current folder."""
    vagrant = shutil.which("vagrant")
    if vagrant is None:
        raise RunError("--on vagrant needs Vagrant, which is not on the PATH. Install it.")
    done = subprocess.run(
        [vagrant, "ssh-config"], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    machine = re.search(r"^Host (\S+)", done.stdout, re.MULTILINE)
    if done.returncode or machine is None:
        raise RunError(
            "`vagrant ssh-config` failed. Run `vagrant up` in the folder of the Vagrantfile, and "
            f"try again from there. It said:\n{(done.stderr or done.stdout).strip()}"
        )
    return machine[1], done.stdout[machine.start() :].splitlines()
