import getpass
import os
import subprocess

import pytest

from testbed.errors import InputError, RunError
from testbed.remote import trust as ssh_trust
from testbed.remote.connection import connect
from tests.remote.conftest import make_key, wait_until, write_program


@pytest.fixture(params=["ssh", "no ssh"])
def either_reader(request, lab):
    if request.param == "no ssh":
        write_program(lab.ssh.parent / "ssh", "exit 127")


def logs_in(host="lab"):
    with connect(host) as transport:
        return transport.is_authenticated()


def test_user_and_port_on_the_command_line_beat_the_config(lab, either_reader):
    lab.configure("User somebody-else", "Port 1")
    assert logs_in(f"{getpass.getuser()}@lab:{lab.port}")
    with pytest.raises(RunError, match="did not let somebody-else log in"):
        logs_in(f"lab:{lab.port}")


def test_included_files_are_followed(lab, either_reader):
    (lab.ssh / "config.d").mkdir()
    (lab.ssh / "config").rename(lab.ssh / "config.d" / "lab.conf")
    (lab.ssh / "config").write_text("Include config.d/*.conf\n")
    assert logs_in()
    (lab.ssh / "config").write_text("Include config\n")
    with pytest.raises(InputError, match=r"includes itself|Too many recursive"):
        logs_in()


@pytest.mark.parametrize("host", ["", "-oProxyCommand=x", "lab; true", "a b"])
def test_what_is_not_a_host_is_refused(host):
    with pytest.raises(InputError, match="is not a host"):
        logs_in(host)


def test_an_unknown_host_key_is_refused_unless_the_config_accepts_new_ones(lab, either_reader):
    (lab.ssh / "known_hosts").unlink()
    with pytest.raises(RunError, match=r"SHA256:.* is not known"):
        logs_in()
    assert "Accepted" not in (lab.far / "log").read_text()
    lab.configure("StrictHostKeyChecking accept-new")
    assert logs_in()
    lab.configure()
    assert logs_in()


@pytest.mark.parametrize("strictness", ["yes", "accept-new", "no"])
def test_a_changed_host_key_is_always_refused(lab, strictness):
    make_key(lab.far / "old")
    lab.trust(key="old")
    lab.configure(f"StrictHostKeyChecking {strictness}")
    with pytest.raises(RunError, match="has changed"):
        logs_in()


def test_a_revoked_host_key_is_refused(lab):
    known = (lab.ssh / "known_hosts").read_text()
    (lab.ssh / "known_hosts").write_text(f"{known}@revoked {known}")
    with pytest.raises(RunError, match="revoked"):
        logs_in()


def test_known_hosts_may_be_hashed_elsewhere_and_of_another_kind(lab, either_reader):
    lab.trust(key="host_ecdsa")
    other = (lab.ssh / "known_hosts").rename(lab.ssh / "keys of 127.0.0.1")
    subprocess.run(["ssh-keygen", "-H", "-f", other], check=True, capture_output=True)
    other.write_text("# a comment\nnonsense\n|1|?|? a b\n" + other.read_text())
    lab.configure('UserKnownHostsFile ${HOME}/absent "${HOME}/.ssh/keys of %h"')
    assert logs_in()


def test_known_hosts_may_use_aliases_and_patterns(lab):
    lab.configure("HostKeyAlias bench7")
    lab.trust("other,bench?")
    assert logs_in()
    lab.trust("bench*,!bench7")
    with pytest.raises(RunError, match="not known"):
        logs_in()


@pytest.mark.parametrize("kind", ["rsa", "ecdsa"])
def test_other_kinds_of_identity(lab, kind):
    lab.authorize(make_key(lab.ssh / "second", kind))
    lab.configure(identity="second")
    assert logs_in()


def test_an_identity_that_cannot_be_used_is_passed_over(lab):
    (lab.ssh / "broken").write_text("not a key")
    lab.configure(f"IdentityFile {lab.ssh}/broken", "IdentityFile ~no-such-user/key")
    assert logs_in()


def test_a_passphrase_is_asked_for_only_on_a_terminal(lab, monkeypatch):
    lab.authorize(make_key(lab.ssh / "locked", passphrase="open sesame"))
    lab.configure(identity="locked")
    monkeypatch.setattr(getpass, "getpass", lambda prompt: "open sesame")
    with pytest.raises(RunError, match="ssh-add"):
        logs_in()
    monkeypatch.setattr(ssh_trust.sys.stdin, "isatty", lambda: True)
    assert logs_in()


def test_the_agents_keys_are_used_unless_identities_only_leaves_them_out(lab, monkeypatch):
    monkeypatch.chdir(lab.ssh)
    monkeypatch.setenv("SSH_AUTH_SOCK", "agent")
    with subprocess.Popen(["ssh-agent", "-D", "-a", "agent"], stdout=subprocess.DEVNULL) as agent:
        try:
            wait_until((lab.ssh / "agent").exists)
            subprocess.run(["ssh-add", "-q", "my key"], check=True)
            (lab.ssh / "my key").write_text("only the agent can read this now")
            lab.configure(identity="absent")
            assert logs_in()
            lab.configure("IdentitiesOnly yes")
            assert logs_in()
            lab.configure("IdentitiesOnly yes", identity="absent")
            with pytest.raises(RunError, match="did not let"):
                logs_in()
        finally:
            agent.terminate()


def test_proxy_jump(lab, either_reader):
    lab.configure("ProxyJump gate", "Host gate lab")
    assert lab.run() == 0
    assert (lab.far / "log").read_text().count("Accepted publickey") == 2
    lab.configure("ProxyJump gate", host="*")
    with pytest.raises(InputError, match="circle"):
        logs_in()


def test_proxy_command(lab):
    gate = (
        f"ssh -F none -p {lab.port} -i '{lab.ssh}/my key' -o BatchMode=yes "
        f"-o UserKnownHostsFile={lab.ssh}/known_hosts 127.0.0.1"
    )
    lab.configure(f"ProxyCommand {gate} -W %h:%p")
    assert lab.run() == 0
    assert (lab.far / "log").read_text().count("Accepted publickey") == 2


def test_a_proxy_command_that_fails_is_an_error_without_a_traceback(lab, capfd):
    lab.configure("ProxyCommand false")
    with pytest.raises(RunError, match="cannot connect to lab"):
        logs_in()
    assert "Traceback" not in capfd.readouterr().err


def test_vagrant_is_asked_for_its_settings(lab, either_reader, tmp_path, monkeypatch):
    (lab.ssh / "config").unlink()
    (lab.ssh / "known_hosts").unlink()
    (tmp_path / "answer").write_text(
        f"""A plugin's chatter
Host default
  HostName 127.0.0.1
  User {getpass.getuser()}
  Port {lab.port}
  UserKnownHostsFile /dev/null
  StrictHostKeyChecking no
  PasswordAuthentication no
  IdentityFile "{lab.ssh}/my key"
  IdentitiesOnly yes
  LogLevel FATAL
  PubkeyAcceptedKeyTypes +ssh-rsa
  HostKeyAlgorithms +ssh-rsa

More chatter, that's no keyword
"""
    )
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    write_program(tmp_path / "vagrant", f'[ "$1" = ssh-config ] && cat {tmp_path}/answer')
    assert logs_in("vagrant")
    write_program(tmp_path / "vagrant", "echo not yet ready for SSH >&2; exit 1")
    with pytest.raises(RunError, match=r"(?s)vagrant up.*not yet ready"):
        logs_in("vagrant")
