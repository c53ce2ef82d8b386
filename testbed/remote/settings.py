"""Where a host is and how to reach it, from the user's SSH config or from Vagrant."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError, RunError
from testbed.remote.config_files import read_config
from testbed.remote.tokens import Keywords, Tokens, first, local_user

_PROGRAM_DATA = os.environ.get("PROGRAMDATA", "C:/ProgramData")
SYSTEM_FOLDER = Path(_PROGRAM_DATA, "ssh") if os.name == "nt" else Path("/etc/ssh")

# A name may end up in the user's ProxyCommand, so it cannot hold what a shell would act on.
_ADDRESS = re.compile(
    r"(?:(?P<user>\w[\w.@-]*)@)?"
    r"(?:(?P<name>\w[\w.-]*)|\[(?P<ipv6>[0-9A-Fa-f:.]+)\])"
    r"(?::(?P<port>\d{1,5}))?"
)
_NEXT_PATH = re.compile(r" (?=[/~]|[A-Za-z]:[/\\])")
"""`ssh -G` prints a list of files with no quotes, and a name may have a space in it."""


@dataclass(frozen=True)
class Settings:
    """`label` is the host as the user wrote it. Every token in the other fields is filled in."""

    label: str
    hostname: str
    port: int
    user: str
    jumps: list[str]
    proxy_command: str
    identity_files: list[Path]
    identities_only: bool
    batch_mode: bool
    host_key_alias: str
    accepts_new_keys: bool
    user_known_hosts: list[Path]
    global_known_hosts: list[Path]


def look_up(host: str) -> Settings:
    """Return the settings for `[USER@]NAME[:PORT]`, or for `vagrant`."""
    match = _ADDRESS.fullmatch(host)
    if match is None:
        raise InputError(
            f"--on {host!r} is not a host. Give a name from your SSH config, [USER@]NAME[:PORT], "
            "or vagrant."
        )
    given = {keyword: [match[keyword]] for keyword in ("user", "port") if match[keyword]}
    _port(host, given)
    if host != "vagrant":
        return _look_up(host, match["name"] or match["ipv6"], given, None)
    name, text = _vagrant_config()
    with tempfile.TemporaryDirectory(prefix="nc-testbed-") as folder:
        Path(folder, "config").write_bytes(text)
        return _look_up(host, name, given, Path(folder, "config"))


def _look_up(label: str, name: str, given: Keywords, config: Path | None) -> Settings:
    if ssh := _openssh():
        keywords, home = _ask(ssh, name, given, config), _account_home()
    else:
        home = os.path.expanduser("~")  # noqa: PTH111 - Path's raises with no home
        files = [config] if config else [Path(home, ".ssh/config"), SYSTEM_FOLDER / "ssh_config"]
        keywords = read_config(name, files, given, home)
    user, port = first(keywords, "user", local_user()), _port(label, keywords)
    if not user:
        raise InputError(f"this account has no name to log in with. Write --on USER@{label}.")
    alias = first(keywords, "hostkeyalias").lower()
    known = {"port": [str(port)], "hostkeyalias": [alias or name]}
    tokens = Tokens(name, {**keywords, **known}, home)

    def values(keyword: str, *default: str) -> list[str]:
        return [each for each in keywords.get(keyword, default) if each.lower() != "none"]

    def is_on(keyword: str) -> bool:
        return first(keywords, keyword).lower() in ("yes", "true")

    keys = values("identityfile", *(f"~/.ssh/id_{kind}" for kind in ("ed25519", "ecdsa", "rsa")))
    users = values("userknownhostsfile", "~/.ssh/known_hosts", "~/.ssh/known_hosts2")
    system = str(SYSTEM_FOLDER / "ssh_known_hosts")
    systems = values("globalknownhostsfile", system, f"{system}2")
    jumps = [each for route in values("proxyjump") for each in tokens.text(route).split(",")]
    strictness = first(keywords, "stricthostkeychecking").lower()
    return Settings(
        label=label,
        hostname=first(keywords, "hostname"),
        port=port,
        user=user,
        jumps=[each.removeprefix("ssh://") for each in jumps],
        proxy_command=tokens.text("".join(values("proxycommand"))),
        identity_files=[tokens.path(each) for each in keys],
        identities_only=is_on("identitiesonly"),
        batch_mode=is_on("batchmode"),
        host_key_alias=alias,
        accepts_new_keys=strictness in ("accept-new", "no", "off", "false"),
        # ssh fills in the tokens of this keyword alone.
        user_known_hosts=[(tokens.at_home if ssh else tokens.path)(each) for each in users],
        global_known_hosts=[tokens.at_home(each) for each in systems],
    )


def _port(label: str, keywords: Keywords) -> int:
    text = first(keywords, "port", "22")
    try:
        port = int(text) if text.isdecimal() else socket.getservbyname(text, "tcp")
    except OSError:
        port = 0
    if not 0 < port < 2**16:
        raise InputError(f"the port of {label} is {text}. Give one from 1 to 65535.")
    return port


def _openssh() -> str | None:
    """Find an `ssh` that has -G and can start, which it cannot for a user with no account."""
    ssh = shutil.which("ssh")
    return ssh if ssh and _output_of(ssh, "-V").stderr.startswith(b"OpenSSH") else None


def _ask(ssh: str, name: str, given: Keywords, config: Path | None) -> Keywords:
    options = [f"-o{keyword}={values[0]}" for keyword, values in given.items()]
    done = _output_of(ssh, "-G", "-T", *(["-F", str(config)] if config else []), *options, name)
    if done.returncode:
        said = os.fsdecode(done.stderr).strip()
        raise InputError(f"ssh cannot use its config for {name}. It said:\n{said}")
    keywords: dict[str, list[str]] = {}
    for line in done.stdout.splitlines():
        keyword, _, value = os.fsdecode(line).partition(" ")
        value = value.replace("__PROGRAMDATA__", _PROGRAM_DATA)
        is_list = keyword.endswith("knownhostsfile")
        keywords.setdefault(keyword, []).extend(_NEXT_PATH.split(value) if is_list else [value])
    return keywords


def _account_home() -> str:
    """Return the home folder that ssh goes by, whatever HOME says."""
    if sys.platform == "win32":
        return str(Path.home())
    import pwd

    return pwd.getpwuid(os.getuid()).pw_dir


def _vagrant_config() -> tuple[str, bytes]:
    """The name and the settings of the first machine of the Vagrantfile in the current folder."""
    vagrant = shutil.which("vagrant")
    if vagrant is None:
        raise RunError("--on vagrant needs Vagrant, which is not on the PATH. Install it.")
    done = _output_of(vagrant, "ssh-config")
    # Plugins print lines of their own, which are not indented.
    machine = re.search(rb"^Host (\w\S*).*\n(?:[ \t].*\n?)*", done.stdout, re.MULTILINE)
    if done.returncode or machine is None:
        raise RunError(
            "`vagrant ssh-config` failed. Run `vagrant up` in the folder of the Vagrantfile, and "
            f"try again from there. It said:\n{os.fsdecode(done.stderr or done.stdout).strip()}"
        )
    return os.fsdecode(machine[1]), machine[0]


def _output_of(*command: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
