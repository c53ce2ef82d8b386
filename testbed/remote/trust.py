"""Each side of an SSH connection proves who it is: the host by its key, and then the user."""

import base64
import contextlib
import getpass
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import paramiko

from testbed.errors import RunError
from testbed.remote.config_files import is_matched
from testbed.remote.settings import Settings

_KEY_CLASSES = (paramiko.Ed25519Key, paramiko.ECDSAKey, paramiko.RSAKey)


class KnownHost:
    """What the known-hosts files say of one host."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        name, port = settings.hostname.lower(), settings.port
        self._name = settings.host_key_alias or (name if port == 22 else f"[{name}]:{port}")
        files = settings.user_known_hosts + settings.global_known_hosts
        self._keys: dict[str, str] = {}
        self._revoked: set[str] = set()
        for fields in (fields for path in files for fields in _lines(path)):
            if fields[0] == "@revoked":
                self._revoked.update(fields[3:4])
            elif len(fields) >= 3 and self._is_named(fields[0]):
                self._keys[fields[2]] = fields[1]

    def ask_for_known_kind(self, transport: paramiko.Transport) -> None:
        """A host has keys of several kinds, and only some of them may be on record."""
        kinds = {*self._keys.values()}
        options = transport.get_security_options()
        options.key_types = sorted(
            options.key_types,
            key=lambda kind: ("ssh-rsa" if kind.startswith("rsa-") else kind) not in kinds,
        )

    def check(self, key: paramiko.PKey) -> None:
        label, text = self._settings.label, key.get_base64()
        if text in self._revoked:
            raise RunError(f"the host key of {label}, {key.fingerprint}, has been revoked.")
        if text in self._keys:
            return
        if self._keys:
            raise RunError(
                f"the host key of {label} has changed, to {key.fingerprint}: it may be another "
                f"machine. If you expected that, run `ssh-keygen -R '{self._name}'`, and then "
                "connect once with ssh."
            )
        if not self._settings.accepts_new_keys:
            raise RunError(
                f"the host key of {label}, {key.fingerprint}, is not known. Connect once with ssh, "
                "which lets you check the key and records it."
            )
        for path in self._settings.user_known_hosts[:1]:
            # As for ssh, a key that cannot be recorded is still good for this connection.
            with contextlib.suppress(OSError), path.open("a") as file:
                file.write(f"\n{self._name} {key.get_name()} {text}\n")

    def _is_named(self, names: str) -> bool:
        if names.startswith("|1|"):
            with contextlib.suppress(ValueError, AssertionError):
                return paramiko.HostKeys.hash_host(self._name, names) == names
            return False
        return is_matched(self._name, names.lower().split(","))


def log_in(transport: paramiko.Transport, settings: Settings) -> None:
    """Try the keys of the agent and of the files, and then, on a terminal, a password."""
    with contextlib.closing(paramiko.Agent()) as agent:
        for key in _keys(settings, agent):
            with contextlib.suppress(paramiko.SSHException):
                transport.auth_publickey(settings.user, key)
            if transport.is_authenticated() or not transport.is_active():
                break
    if not transport.is_authenticated() and transport.is_active() and _may_ask(settings):
        password = getpass.getpass(f"Password for {settings.user}@{settings.hostname}: ")
        with contextlib.suppress(paramiko.SSHException):
            transport.auth_password(settings.user, password)
    if not transport.is_authenticated():
        raise RunError(
            f"{settings.label} did not let {settings.user} log in. Add your key with ssh-add, "
            "or set User and IdentityFile for it in ~/.ssh/config."
        )


def _keys(settings: Settings, agent: paramiko.Agent) -> Iterator[paramiko.PKey]:
    files = [path for path in settings.identity_files if os.path.isfile(path)]  # noqa: PTH113
    public = {field for path in files for line in _lines(_public_half(path)) for field in line}
    held = {base64.b64encode(key.asbytes()).decode(): key for key in agent.get_keys()}
    # A server allows few tries, so the keys that the config names go first.
    yield from (key for text, key in held.items() if text in public)
    loaded = {path: _load_key(path, None) for path in files}
    yield from filter(None, loaded.values())
    if not settings.identities_only:
        yield from (key for text, key in held.items() if text not in public)
    for path in files:
        if loaded[path] is None and _may_ask(settings):
            yield from filter(None, [_load_key(path, getpass.getpass(f"Passphrase for {path}: "))])


def _public_half(path: Path) -> Path:
    return path if path.suffix == ".pub" else path.with_name(f"{path.name}.pub")


def _load_key(path: Path, passphrase: str | None) -> paramiko.PKey | None:
    for key_class in _KEY_CLASSES:
        with contextlib.suppress(paramiko.SSHException, OSError, ValueError):
            key = key_class.from_private_key_file(str(path), passphrase)
            if (certificate := path.with_name(f"{path.name}-cert.pub")).is_file():
                key.load_certificate(str(certificate))
            return key
    return None


def _may_ask(settings: Settings) -> bool:
    return bool(sys.stdin and sys.stdin.isatty()) and not settings.batch_mode


def _lines(path: Path) -> list[list[str]]:
    """The fields of each line that is not blank or a comment. A missing file has none."""
    try:
        lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    except OSError:
        return []
    return [fields for line in lines if (fields := line.split()) and fields[0][0] != "#"]
