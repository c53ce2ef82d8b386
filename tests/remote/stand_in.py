"""Plays nc-testbed on the far side: records what it was given, and ends as its arguments say."""

import json
import os
import shutil
import sys
from pathlib import Path

if __name__ == "__main__" and sys.argv[1] == "run":
    arguments = sys.argv[1:]
    if "--refuse" in arguments:
        print("scenario.yaml:3: no good", file=sys.stderr)
        sys.exit(2)
    results = Path(arguments[arguments.index("--out") + 1])
    inputs = [path for path in Path().iterdir() if path.is_file()]
    (results / "inputs").mkdir(parents=True)
    for path in inputs:
        shutil.copy(path, results / "inputs")
    shutil.copy("scenario.yaml", results)
    facts = {"arguments": arguments, "mode": Path().stat().st_mode & 0o777}
    (results / "summary.json").write_text(json.dumps(facts | {"sudo": "VIA_SUDO" in os.environ}))
    if "--polish" in arguments:
        (results / "Łódź.mp4").touch()
    if "--link" in arguments:
        (results / "link").symlink_to("../scenario.yaml")
    print("a table")
    print("streaming to Zürich", file=sys.stderr, flush=True)
    if "--wait" in arguments:
        (results / "cause").write_text(sys.stdin.read())
        print("stopping", file=sys.stderr, flush=True)
        (Path.home() / "stopped").touch()
        sys.exit(130)
    sys.exit(1 if "--fail" in arguments else 0)
