"""Minimal Debian systems in folders, with a checkout at /vagrant and no Python."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.install.conftest import call

# The mounts and processes belong to namespaces of their own, and go when the command ends.
# pivot_root, unlike chroot, leaves a process the right to make user namespaces.
ENTER = """
    mount --bind "$1" "$1" && cd "$1" && shift
    mount -t proc proc proc && mount --rbind /sys sys && mount --rbind /dev dev &&
        pivot_root . mnt && cd /vagrant && umount --lazy /mnt || exit
    "$@"
"""
NAMESPACES = ["unshare", "--mount", "--pid", "--fork", "--kill-child"]
CERTIFICATES = "etc/ssl/outer.crt"
LOGIN = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "LANG=C.UTF-8"]
NETWORK = ["http_proxy", "https_proxy", "no_proxy", "PIP_INDEX_URL"]
MIRROR = "http://deb.debian.org/debian"
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")

needs_mmdebstrap = pytest.mark.skipif(
    not (shutil.which("mmdebstrap") and KEYRING.exists()),
    reason="needs mmdebstrap and debian-archive-keyring",
)


class System:
    def __init__(self, root):
        self.root = root

    def bare(self, *command, **options):
        """Runs a command with no terminal, and no variables but those that lead to the network."""
        network = [f"{name}={os.environ[name]}" for name in NETWORK if name in os.environ]
        network.append(f"PIP_CERT=/{CERTIFICATES}")
        enter = [*NAMESPACES, "sh", "-c", ENTER, "sh", self.root, "/usr/bin/env", "-i", *network]
        return call(*enter, *command, env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}, **options)

    def __call__(self, *command, **options):
        return self.bare(*LOGIN, *command, **options)

    def packages(self):
        return self("dpkg-query", "-W").stdout


def apt_settings():
    """How this machine's apt reaches its mirrors."""
    keys = ["http::Proxy", "https::Proxy", "Check-Valid-Until", "Check-Date"]
    return call("apt-config", "dump", *(f"Acquire::{key}" for key in keys)).stdout.splitlines()


@contextmanager
def debian(release, root, packages=()):
    options = [
        "--variant=minbase",
        f"--include={','.join(['ca-certificates', 'mount', *packages])}",
    ]
    options += [f"--aptopt={line}" for line in apt_settings()]
    try:
        call(*NAMESPACES, "--mount-proc", "mmdebstrap", *options, release, root, MIRROR)
        shutil.copy("/etc/hosts", root / "etc")
        trusted = os.environ.get("PIP_CERT", "/etc/ssl/certs/ca-certificates.crt")
        shutil.copy(trusted, root / CERTIFICATES)
        # Services must not start, because the system shares this machine's network.
        (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")
        (root / "usr/sbin/policy-rc.d").chmod(0o755)
        skipped = shutil.ignore_patterns(".git", ".vagrant", "__pycache__", ".*_cache", "build")
        shutil.copytree(ROOT, root / "vagrant", ignore=skipped)
        (root / "home/user").mkdir()
        call("chown", "-R", "1000:1000", root / "vagrant", root / "home/user")
        yield System(root)
    finally:
        shutil.rmtree(root, ignore_errors=True)
