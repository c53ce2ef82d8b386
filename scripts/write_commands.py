"""Writes docs/commands.md from the commands' own help. Run it after changing a command.

The page is built from the parameters, not from the text of --help, whose layout depends on the
terminal's width and on the release of typer.
"""

import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from testbed.cli.main import app  # noqa: E402

PAGE = ROOT / "docs/commands.md"
OPENING = """\
# Commands

<!-- scripts/write_commands.py writes this page. Change the help in testbed/cli/, and run it. -->

This page lists every command with its options. `nc-testbed COMMAND --help` prints the same for one
command, and `nc-testbed --version` prints the release. [Concepts](concepts.md) defines the terms,
and [Results](results.md) lists the exit statuses."""

MANUAL = {
    "run": "[Emulation](emulation.md) and [Running on another machine](remote.md)",
    "simulate": "[Link models](link-models.md) and [Results](results.md)",
    "allocate": "[Rate allocation](allocation.md)",
    "validate": "[Sweeps and validation](experiments.md#validate)",
    "sweep": "[Sweeps and validation](experiments.md#sweep)",
    "reproduce": "[Reproducing the paper](reproduction.md)",
    "report": "[Reports](reports.md)",
    "inspect": "[Packet captures](captures.md#inspect)",
    "check": "[Scenario files](scenarios.md#checking-a-file)",
    "doctor": "[Emulation](emulation.md#doctor)",
    "topo cluster": "[Topologies](topologies.md#generating-clusters)",
    **{
        f"topo {kind}": "[Topologies](topologies.md#generating-textbook-networks)"
        for kind in ("chain", "parallel", "tree", "grid", "dag")
    },
    "topo import": "[Topologies](topologies.md#importing-a-real-topology)",
}
"""Where the manual says more about a command."""

VERBATIM = "\b\n"
"""In a command's help, this opens a paragraph of examples: a title, and then shell lines."""

# Some releases of typer use click's classes and others their own, so neither can be named here.
Command = Any
Parameter = Any


def commands(group: Command, prefix: str = "") -> Iterator[tuple[str, Command]]:
    """Each command that a user can run, with its full name, such as `topo import`."""
    for name, command in group.commands.items():
        if command.hidden:
            continue
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |" for cells in lines
    )


def paragraphs(command: Command) -> Iterator[str]:
    for paragraph in command.help.split("\n\n"):
        if paragraph.startswith(VERBATIM):
            title, _, lines = paragraph.removeprefix(VERBATIM).partition("\n")
            yield f"{title}\n\n```sh\n{textwrap.dedent(lines)}\n```"
        else:
            yield " ".join(paragraph.split())


def is_argument(parameter: Parameter) -> bool:
    return parameter.param_type_name == "argument"


def spelling(parameter: Parameter) -> str:
    if is_argument(parameter):
        name = (parameter.metavar or parameter.name.upper()).strip("[]")
        return name if parameter.required else f"[{name}]"
    names = " / ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag or parameter.count:
        return names
    is_number = getattr(parameter, "min", None) is not None or isinstance(parameter.default, int)
    return f"{names} {parameter.metavar or ('N' if is_number else 'VALUE')}"


def default(parameter: Parameter) -> str:
    value = parameter.default
    if isinstance(value, bool):
        if not parameter.secondary_opts:
            return ""
        value = (parameter.opts if value else parameter.secondary_opts)[0]
    if isinstance(value, float):
        value = f"{value:g}"
    return "" if value is None else f"`{value}`"


def row(parameter: Parameter) -> list[str]:
    repeats = " It may be given more than once." if parameter.multiple else ""
    return [f"`{spelling(parameter)}`", default(parameter), (parameter.help or "") + repeats]


def section(name: str, command: Command) -> Iterator[str]:
    shown = [parameter for parameter in command.params if not parameter.hidden]
    arguments = [spelling(parameter) for parameter in shown if is_argument(parameter)]
    options = ["[OPTIONS]"] if len(shown) > len(arguments) else []
    yield f"## `{name}`"
    yield f"```\n{' '.join(['nc-testbed', name, *arguments, *options])}\n```"
    yield from paragraphs(command)
    if shown:
        yield table(["Argument or option", "Default", "Meaning"], [row(each) for each in shown])
    if name in MANUAL:
        yield f"See {MANUAL[name]}."


def page() -> str:
    found = dict(commands(typer.main.get_command(app)))
    index = [
        [f"[`{name}`](#{name.replace(' ', '-')})", next(paragraphs(command))]
        for name, command in found.items()
    ]
    parts = [OPENING, table(["Command", "Purpose"], index)]
    for name, command in found.items():
        parts += section(name, command)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
    print(f"Wrote {PAGE.relative_to(ROOT)}")
