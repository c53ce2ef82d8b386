import pytest

from testbed.scenario.loading import parse
from testbed.topology.importing.convert import Choices, import_topology


@pytest.fixture
def imported(tmp_path):
    def run(name, text, encoding="utf-8", **choices):
        (tmp_path / name).write_bytes(text.encode(encoding))
        scenario, notes = import_topology(tmp_path / name, Choices(**choices))
        return parse(scenario), "\n".join(notes)

    return run
