"""Stored records are typed, checked where they are read, and described by a published schema."""

import json
import os
import shutil

import jsonschema
import pytest

from node_agent.host.messages import Begin, ToAgent
from node_agent.host.messenger import MessageError, Messenger, expected
from testbed import api, report
from testbed.batch.trials import Method
from testbed.experiments.reproduce.running import reproduce
from testbed.experiments.sweep import sweep
from testbed.experiments.validate import Question, validate
from testbed.results.folder import read_summary
from testbed.results.records.checking import summary_schema
from tests.conftest import ROOT

SHORT = ["workload.count=2", "events=[{at: 1 s, link: [n4, n7], state: down}]"]
SCHEMA = json.loads((ROOT / "docs/summary.schema.json").read_text())


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    top = tmp_path_factory.mktemp("kinds")
    api.simulate(api.load("toy-delay", SHORT), out=top / "run", report=False)
    sweep(
        "toy-delay",
        {"side": ["30pps", "60pps"]},
        top / "sweep",
        method=Method("allocate"),
        jobs=1,
        report=False,
    )
    (top / "mine.csv").write_text("node,delay (s)\nn4,0.4\nn5,0.5\n")
    question = Question(methods=(), against=top / "mine.csv")
    validate(
        api.load("toy-delay", SHORT), question, top / "validation", repeats=2, jobs=1, report=False
    )
    reproduce("tables", top / "reproduction")
    return top


def test_the_published_schema_is_that_of_the_types():
    """If not: python -m testbed.results.records.checking > docs/summary.schema.json"""
    assert summary_schema() == SCHEMA


@pytest.mark.parametrize("kind", ["run", "sweep", "validation", "reproduction"])
def test_each_kind_of_summary_fits_the_schema_and_none_does_without_its_name(folders, kind):
    summary = read_summary(folders / kind)
    assert type(summary) is dict
    jsonschema.validate(summary, SCHEMA)
    del summary["name"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(summary, SCHEMA)


def test_an_allocation_fits_the_schema():
    jsonschema.validate(api.allocate("toy-delay", exact=True), SCHEMA)


def edited(folders, tmp_path, kind, edit):
    folder = shutil.copytree(folders / kind, tmp_path / kind)
    summary = json.loads((folder / "summary.json").read_text())
    edit(summary)
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder


@pytest.mark.parametrize(
    ("kind", "edit", "message"),
    [
        ("run", lambda s: s["nodes"]["n7"].pop("decoded"), "nodes.n7.decoded is missing"),
        ("run", lambda s: s.update(mean_delay="0.4"), "mean_delay: input should be a valid number"),
        ("run", lambda s: s["links"].pop(), "does not fit scenario.yaml"),
        ("sweep", lambda s: s["points"][1].pop("overall"), "points.1.overall is missing"),
        ("validation", lambda s: s.update(kind="poem"), "no kind of result called poem"),
    ],
)
def test_damage_is_named_with_its_place(folders, tmp_path, kind, edit, message):
    with pytest.raises(api.InputError, match=message):
        report.write_report(edited(folders, tmp_path, kind, edit))


def test_a_damaged_event_is_named_with_its_line(folders, tmp_path):
    folder = shutil.copytree(folders / "run", tmp_path / "run")
    lines = (folder / "events.jsonl").read_text().splitlines()
    lines[4] = json.dumps({"event": "decoded", "time": 1.0, "node": "n4"})
    (folder / "events.jsonl").write_text("\n".join(lines) + "\n")
    with pytest.raises(api.InputError, match=r"events\.jsonl:5 is damaged: generation is missing"):
        api.read_results(folder)


def test_keys_and_events_of_the_users_own_are_kept(folders, tmp_path):
    folder = edited(folders, tmp_path, "run", lambda summary: summary.update(note="mine"))
    with (folder / "events.jsonl").open("a") as file:
        file.write('{"event": "coffee", "time": 3}\n')
    result = api.read_results(folder)
    assert (result.summary["note"], result.events[-1]["event"]) == ("mine", "coffee")


def test_a_fault_of_our_own_is_not_blamed_on_the_folder(folders, monkeypatch):
    monkeypatch.setattr(report, "_page", lambda *_: {}["typo"])
    with pytest.raises(KeyError, match="typo"):
        report.write_report(folders / "run")


def test_a_message_of_an_unknown_kind_or_out_of_turn_is_an_error():
    reading, writing = os.pipe()
    try:
        messenger = Messenger(reading, writing, ToAgent)
        messenger.send({"kind": "stop"})
        with pytest.raises(MessageError, match="stop came in place of Begin"):
            expected(messenger.receive(), Begin)
        messenger.send({"kind": "stpo"})
        with pytest.raises(MessageError, match="no message of the kind stpo"):
            messenger.receive()
    finally:
        os.close(reading)
        os.close(writing)
