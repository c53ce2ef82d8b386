"""Which box the Vagrantfile chooses, as Vagrant itself reads it. Nothing is fetched or booted."""

import json
import os
import shutil
import subprocess

import pytest

from tests.conftest import ROOT
from tests.install.conftest import call

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("vagrant"), reason="needs Vagrant"),
]

READ = """
    require "vagrant"
    provider, RbConfig::CONFIG["host_cpu"] = ARGV
    file = Vagrant::Environment.new.vagrantfile
    config = file.machine_config(:default, provider.to_sym, nil, nil, false)[:config]
    refusal = begin
      config.trigger.before_triggers.each { _1.ruby_block.call(nil, Struct.new(:id, :box).new) }
      nil
    rescue Vagrant::Errors::VagrantError => error
      error.message
    end
    puts({name: config.vm.box, url: Array(config.vm.box_url).first, refusal: refusal}.to_json)
"""


@pytest.fixture
def offline(tmp_path):
    shutil.copy(ROOT / "Vagrantfile", tmp_path)
    unset = {"NC_TESTBED_BOX": "", "NC_TESTBED_BOX_URL": ""}
    return {"VAGRANT_CHECKPOINT_DISABLE": "1", "VAGRANT_HOME": str(tmp_path / "home"), **unset}


@pytest.fixture
def box_for(tmp_path, offline):
    if subprocess.run(["sh", "-c", "gem list --installed --exact vagrant"]).returncode:
        pytest.skip("needs Debian's vagrant, which the system's Ruby can load")

    def read(provider, processor="x86_64", **variables):
        done = call("ruby", "-e", READ, provider, processor, cwd=tmp_path, env=offline | variables)
        return json.loads(done.stdout)

    return read


def test_the_vagrantfile_is_valid(tmp_path, offline):
    done = call("vagrant", "validate", "--ignore-provider", cwd=tmp_path, env=offline)
    assert "validated successfully" in done.stdout


def test_virtualbox_takes_canonicals_box_from_canonical(box_for):
    box = box_for("virtualbox")
    assert box["url"].startswith("https://cloud-images.ubuntu.com/")
    assert box["refusal"] is None


def test_where_no_box_is_published_it_says_what_to_do(box_for):
    assert "scripts/build-box" in box_for("libvirt")["refusal"]
    assert "ARM" in box_for("virtualbox", "arm64")["refusal"]
    assert box_for("docker")["name"] is None


@pytest.mark.parametrize("provider", ["libvirt", "virtualbox"])
def test_a_built_box_comes_first_and_is_new_when_built_again(box_for, tmp_path, provider):
    built = tmp_path / "build" / "boxes" / f"{provider}.box"
    built.parent.mkdir(parents=True)
    built.touch()
    first = box_for(provider)
    assert (first["url"], first["refusal"]) == (str(built), None)
    assert box_for(provider) == first
    os.utime(built, (1, 1))
    assert box_for(provider)["name"] != first["name"]


@pytest.mark.parametrize("provider", ["libvirt", "virtualbox", "docker"])
def test_the_variables_choose_another_box(box_for, tmp_path, provider):
    assert box_for(provider, NC_TESTBED_BOX="mine") == {
        "name": "mine",
        "url": None,
        "refusal": None,
    }
    address = "https://boxes.invalid/catalog.json"
    both = box_for(provider, "arm64", NC_TESTBED_BOX="mine", NC_TESTBED_BOX_URL=address)
    assert both == {"name": "mine", "url": address, "refusal": None}

    assert "my é.box" in box_for(provider, NC_TESTBED_BOX_URL="my é.box")["refusal"]
    (tmp_path / "my é.box").touch()
    file = box_for(provider, NC_TESTBED_BOX_URL="my é.box")
    assert (file["url"], file["refusal"]) == (str(tmp_path / "my é.box"), None)
    assert file["name"] != box_for(provider, NC_TESTBED_BOX_URL=address)["name"]
