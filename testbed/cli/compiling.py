"""`nc-testbed compile`."""

import sys
from typing import Annotated

import typer


def compile_source(
    quick: Annotated[
        bool, typer.Option("--quick", help="Compile sooner, into slower code. This is for tests.")
    ] = False,
) -> None:
    """Compile the nodes and the simulator, which makes runs faster and changes no result.

    A build is used until you edit the source. It needs a C compiler and Python's headers.

    \b
    Example:
      nc-testbed compile
    """
    from testbed.compiling.building import build

    print("Compiling what has no build yet, which takes a few minutes", file=sys.stderr)
    print(f"The build is in {build(optimise=not quick)}")
