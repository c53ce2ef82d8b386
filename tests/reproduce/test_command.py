"""`reproduce` from the command line to its folder, on the cheapest experiments."""

import csv
import json
import shutil

import pytest

from testbed import api
from tests.promises.support import STORED, contents, losses, text_of

RATES = ("reproduce", "toy-rates", "--quick", "--jobs", 1, "--out", "out")


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def stored_runs(folder):
    """A file that is written again has another inode or another time."""
    return {
        p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in (folder / "runs").glob("*-*.json")
    }


def assert_claims_are_everywhere(folder):
    experiments = summary_in(folder)["experiments"]
    claims = [{"experiment": each["name"], **c} for each in experiments for c in each["claims"]]
    assert claims
    assert rows(folder / "tables/claims.csv") == [c | {"held": str(c["held"])} for c in claims]
    report = text_of(folder / "report.html")
    for claim in claims:
        assert claim["statement"] in report and claim["measured"] in report


def assert_plots_are_everywhere(folder):
    plots = [plot for each in summary_in(folder)["experiments"] for plot in each["plots"]]
    assert plots
    for plot in plots:
        assert (folder / f"figures/{plot['name']}.pdf").read_bytes().startswith(b"%PDF")
        assert [
            (row["panel"], row["curve"], float(row["x"]), float(row["mean"]))
            for row in rows(folder / f"tables/{plot['name']}.csv")
        ] == [
            (panel["title"], curve["label"], x, y)
            for panel in plot["panels"]
            for curve in panel["curves"]
            for x, y in zip(panel["x"], curve["y"], strict=True)
        ]


def test_an_experiment_is_run_judged_stored_and_resumed(cli, tmp_path):
    folder = tmp_path / "out"
    printed = cli(*RATES).stdout
    summary = summary_in(folder)
    (experiment,) = summary["experiments"]
    assert (summary["complete"], summary["runs"], summary["quick"]) == (True, 20, True)
    assert [claim["held"] for claim in experiment["claims"]] == [*[True] * 4, False]
    assert "Checks of our reconstruction: 4 of 5 claims held, 1 did not." in printed
    assert "patient schedule" in printed
    assert f"NOT HELD  {experiment['claims'][4]['statement']}" in printed
    assert_claims_are_everywhere(folder)
    assert_plots_are_everywhere(folder)
    released = summary_in(STORED / "reproduction")["experiments"][0]
    assert losses(released["plots"][0], experiment["plots"][0]) == []

    results = rows(folder / "results.csv")
    assert len(results) == 20 and {row["status"] for row in results} == {"ok"}
    for row in [row for row in results if row["centralized"] == "False"][::3]:
        scenario = api.load(
            "toy-delay", {"scheme": row["scheme"], "side": f"{row['bandwidth']}pps"}
        )
        predicted = api.allocate(scenario)["predicted_delay"]
        assert float(row["predicted_delay"]) == pytest.approx(predicted)

    before = stored_runs(folder)
    lost, damaged, *kept = sorted(before)
    (folder / "runs" / lost).unlink()
    (folder / "runs" / damaged).write_text('{"status": "ok", "summ')
    shutil.rmtree(folder / "tables")
    assert json.loads(cli(*RATES, "--json").stdout) == summary == summary_in(folder)
    after = stored_runs(folder)
    assert after.keys() == before.keys()
    assert [name for name in sorted(after) if after[name] == before[name]] == kept
    assert rows(folder / "results.csv") == results
    assert_claims_are_everywhere(folder)


@pytest.mark.parametrize("other", [["tables", "--quick"], ["toy-rates"]], ids=["name", "form"])
def test_another_reproduction_is_not_mixed_into_a_folder(other, cli, tmp_path):
    folder = shutil.copytree(STORED / "reproduction", tmp_path / "out")
    assert "--overwrite" in cli("reproduce", *other, "--out", "out", status=2).stderr
    assert contents(folder) == contents(STORED / "reproduction")


@pytest.mark.slow
def test_the_papers_tables_replace_another_reproduction_with_overwrite(cli, tmp_path):
    folder = shutil.copytree(STORED / "reproduction", tmp_path / "out")
    (folder / "notes.txt").write_text("mine")
    cli("reproduce", "tables", "--out", "out", "--overwrite")
    (experiment,) = summary_in(folder)["experiments"]
    assert experiment["name"] == "tables" and experiment["tables"]
    assert_claims_are_everywhere(folder)
    for table in experiment["tables"]:
        with (folder / f"tables/{table['name']}.csv").open(encoding="utf-8", newline="") as file:
            assert list(csv.reader(file)) == [table["headings"], *table["rows"]]
    assert not list(folder.glob("tables/toy-rates*")) and not list(folder.glob("runs/*-*.json"))
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["toy"], "toy-delay, toy-rates"),
        (["tables", "--backend", "ns3"], "simulate or run"),
        (["tables", "--backend", "run", "--engine", "ns3"], "needs --backend simulate"),
    ],
)
def test_a_wrong_choice_starts_nothing(arguments, advice, cli, tmp_path):
    assert advice in cli("reproduce", *arguments, status=2).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_quick_form_judges_every_claim(cli, tmp_path):
    cli("reproduce", "--quick", "--out", "out", timeout=7200)
    folder = tmp_path / "out"
    summary, results = summary_in(folder), rows(folder / "results.csv")
    assert summary["complete"] and len(summary["experiments"]) == 8
    assert all(each["claims"] and not each["error"] for each in summary["experiments"])
    assert [row["status"] for row in results] == ["ok"] * summary["runs"]
    assert_claims_are_everywhere(folder)
    assert_plots_are_everywhere(folder)
