"""`inspect`: what a packet capture holds."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from testbed.capture import DISSECTOR
from testbed.cli.common import JsonOption, print_json
from testbed.errors import InputError, RunError


def inspect(
    capture: Annotated[
        Path | None, typer.Argument(metavar="PCAP", help="A pcap or pcapng file.")
    ] = None,
    as_json: JsonOption = False,
    dissector: Annotated[
        bool, typer.Option("--dissector", help="Print the path of the Wireshark dissector.")
    ] = False,
) -> None:
    """List a capture's messages, and each generation's rank over time.

    \b
    Examples:
      sudo nc-testbed run toy --pcap n5:n8 --out first
      nc-testbed inspect first/pcap/n5-n8.pcap
      wireshark -X "lua_script:$(nc-testbed inspect --dissector)" first/pcap/n5-n8.pcap
    """
    if dissector == (capture is not None):
        raise InputError("inspect: give either a capture or --dissector.")
    if capture is None:
        if as_json:
            print_json({"dissector": str(DISSECTOR)})
        else:
            print(DISSECTOR)
        return
    from testbed.video.cache import cache_folder, is_writable

    # galois compiles its arithmetic, and cannot be imported with nowhere to keep that.
    if not is_writable(cache_folder()):
        raise RunError("inspect needs a folder that it can write to: set XDG_CACHE_HOME to one.")
    from testbed.capture.analysis import analyse
    from testbed.capture.listing import lines

    analysis = analyse(capture)
    if as_json:
        print_json(analysis)
    else:
        print(*lines(analysis), sep="\n", flush=True)
    for warning in analysis["warnings"]:
        print(f"warning: {capture}: {warning}", file=sys.stderr)
