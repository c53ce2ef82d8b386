"""Our reader of SSH config files against `ssh -G`, which connects to nothing."""

import dataclasses
import os
import random
import socket
from pathlib import Path

import pytest

from testbed.errors import InputError
from testbed.remote import settings
from tests.remote.conftest import SSH, write_program

pytestmark = pytest.mark.skipif(SSH is None, reason="needs ssh, from openssh-client")

# The default keys differ from one release of ssh to the next.
ENDING = "\nMatch all\nIdentityFile /last\nGlobalKnownHostsFile /global\n"


class Readers:
    """Looks a host up in one config, with and without ssh. Only the config's files are read."""

    def __init__(self, folder, monkeypatch):
        self.folder, self._monkeypatch = folder, monkeypatch
        (folder / "bin").mkdir()
        write_program(folder / "bin" / "ssh", f'exec {SSH} -F {folder}/ssh_config "$@"')
        read = settings.read_config
        monkeypatch.setattr(
            settings,
            "read_config",
            lambda name, _, *rest: read(name, [folder / "ssh_config"], *rest),
        )
        monkeypatch.setenv("HOME", settings._account_home())
        monkeypatch.setenv("PLACE", "/a place")
        for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
            monkeypatch.delenv(name, raising=False)

    def write(self, config, **others):
        for name, text in {"ssh_config": config + ENDING, **others}.items():
            (self.folder / name).write_text(text.replace("HERE", str(self.folder)), "utf-8")

    def look_up(self, host, with_ssh):
        self._monkeypatch.setenv("PATH", str(self.folder / ("bin" if with_ssh else "none")))
        return dataclasses.asdict(settings.look_up(host))


@pytest.fixture
def readers(tmp_path, monkeypatch):
    return Readers(tmp_path, monkeypatch)


HOME = Path(settings._account_home())
CASES = {
    "Fedora's final pass": ("Host lab\nPort 2\nMatch final all\nInclude HERE/a", {"user": "a"}),
    "the final pass goes by HostName": (
        "Host lab\nHostName Real\nHost real\nPort 2\nMatch final",
        {"hostname": "real", "port": 2},
    ),
    "no final pass unless asked": ("Host lab\nHostName real\nHost real\nPort 2", {"port": 22}),
    "the final pass cannot rename": ("Match final all\nHostName other", {"hostname": "lab"}),
    "canonical": ("CanonicalizeHostname yes\nMatch canonical all\nPort 2", {"port": 2}),
    "comment after Host": ("Host other # not the lab\nHostName wrong", {"hostname": "lab"}),
    "comments after values": (
        "Match host lab # ours\nPort 2 # why\nUser a#b\nIdentityFile '/k #1' # old",
        {"port": 2, "user": "a#b", "identity_files": [Path("/k #1"), Path("/last")]},
    ),
    "Include under another Host": ("Host other\nInclude HERE/b", {"port": 22}),
    "Include under this Host": ("Host lab\nInclude HERE/[bc]\nUser z", {"port": 3, "user": "z"}),
    "ProxyCommand first": (
        "ProxyCommand nc %h %p # %n %% ~\nProxyJump gate",
        {"proxy_command": "nc lab 22 # lab % ~", "jumps": []},
    ),
    "ProxyJump first": (
        "User a\nProxyJump %r@gate-%h:2,ssh://b@next:3 # two\nProxyCommand nc",
        {"proxy_command": "", "jumps": ["a@gate-lab:2", "b@next:3"]},
    ),
    "no proxy for this host": ("Host lab\nProxyJump none\nHost *\nProxyJump gate", {"jumps": []}),
    "no command for this host": ("ProxyCommand none\nProxyJump gate", {"jumps": []}),
    "tokens in UserKnownHostsFile": (
        'HostName %h.example\nUserKnownHostsFile %d/%h "~/a b/%n-%p" "${PLACE}/100%%"',
        {"user_known_hosts": [HOME / "lab.example", HOME / "a b/lab-22", Path("/a place/100%")]},
    ),
    "the rarer tokens": (
        "HostKeyAlias Bench\nUserKnownHostsFile /%C /%i-%k-%L-%l-%r-%u",
        {"host_key_alias": "bench"},
    ),
    "tokens in IdentityFile": (
        "IdentityFile ~/%h\nIdentityFile ${PLACE}/%n",
        {"identity_files": [HOME / "lab", Path("/a place/lab"), Path("/last")]},
    ),
    "no known hosts": ("UserKnownHostsFile none", {"user_known_hosts": []}),
    "spellings": (
        'pOrT=2\r\n\tUser = "a"\r\nBatchMode true\nIdentityFile /Łódź\\ k\\ey',
        {"port": 2, "batch_mode": True, "identity_files": [Path("/Łódź k\\ey"), Path("/last")]},
    ),
    "patterns have no classes, lists or other case": ("Host l[a]b x,lab LAB\nPort 2", {"port": 22}),
    "Match host goes by HostName": ("HostName %h.x\nMatch host=LAB.X\nPort 2", {"port": 2}),
    "Match exec": ('Match exec "exit 1"\nPort 2\nMatch exec "test %h = lab"\nPort 3', {"port": 3}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_readers_give_what_the_manual_of_ssh_says(readers, case):
    config, expected = CASES[case]
    readers.write(config, a="User a", b="Host lab\nPort 3\nHost other", c="Port 4")
    asked = readers.look_up("lab", with_ssh=True)
    assert {key: asked[key] for key in expected} == expected
    assert readers.look_up("lab", with_ssh=False) == asked


def random_config(choose, include):
    lines = []
    for _ in range(choose(range(2, 12))):
        name, number = choose(["lab", "real", "other", "l?b", "*", "LAB"]), choose(range(1, 999))
        criterion = choose(["host", "!host", "originalhost", "final host"])
        line = choose(
            [
                f"Host {name}",
                f"Host {name} !{choose(['lab', 'real'])}",
                f"Match {criterion} {name},x",
                f"Match {choose(['all', 'final all', 'canonical', 'user u1*', '!localuser x'])}",
                f"HostName {choose(['real', '%h', 'other', 'Real'])}",
                f"Port {number}",
                f"User u{number}",
                f"IdentityFile /key{number % 3}-%h",
                f"UserKnownHostsFile /known{number}-%r-%p ~/%h",
                f"StrictHostKeyChecking {choose(['yes', 'no', 'ask', 'accept-new', 'off'])}",
                f"IdentitiesOnly {choose(['yes', 'no'])}",
                f"ProxyJump gate{number}",
                *[f"Include HERE/{include}"] * (2 if include else 0),
            ]
        )
        lines.append(line + choose(["", "", " # not lab"]))
    return "\n".join(lines)


@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_readers_agree_on_random_configs(readers, count):
    choose = random.Random(count).choice
    for _ in range(count):
        files = [random_config(choose, include) for include in ("a", "b", None)]
        readers.write(files[0], a=files[1], b=files[2])
        host = choose(["lab", "LAB", "u1@lab", "other:7"])
        assert readers.look_up(host, False) == readers.look_up(host, True), "\n--\n".join(files)


@pytest.mark.parametrize("with_ssh", [True, False])
@pytest.mark.parametrize("line", ['User "a', "Match host"])
def test_a_faulty_line_is_named(readers, with_ssh, line):
    readers.write(f"Port 2\n{line}")
    with pytest.raises(InputError, match=r"ssh_config(:| line )2"):
        readers.look_up("lab", with_ssh)


def test_without_ssh_a_condition_that_cannot_be_judged_is_refused_where_it_counts(readers):
    readers.write("Match host lab localnetwork 192.0.2.0/24\nHostName near")
    assert readers.look_up("other", False)["hostname"] == "other"
    with pytest.raises(InputError, match="ssh_config:1: Match localnetwork cannot be judged"):
        readers.look_up("lab", False)


def test_without_ssh_canonical_domains_are_tried_in_order(readers, monkeypatch):
    def resolve(name, port):
        if name != "lab.b.example.":
            raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    domains = "CanonicalizeHostname yes\nCanonicalDomains a.example b.example"
    readers.write(f"{domains}\nHost *.b.example\nPort 2")
    found = readers.look_up("lab", False)
    assert (found["hostname"], found["port"]) == ("lab.b.example", 2)
    assert readers.look_up("other", False)["hostname"] == "other"


def test_an_account_with_no_name_has_to_give_a_user(readers, monkeypatch):
    readers.write("")
    monkeypatch.setattr(os, "getuid", lambda: 4321)
    assert readers.look_up("alice@lab", False)["user"] == "alice"
    with pytest.raises(InputError, match="USER@lab"):
        readers.look_up("lab", False)
