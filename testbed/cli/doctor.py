"""nc-testbed doctor"""

import typer

from testbed.cli.common import JsonOption, print_json


def doctor(as_json: JsonOption = False) -> None:
    """Say what this machine can do, measure a test link, and give the cure for what is missing.

    Exits with status 1 if the machine cannot emulate faithfully.

    \b
    Example:
      sudo nc-testbed doctor
    """
    from dataclasses import asdict

    from testbed.backends.mininet.doctor.diagnosis import examine

    findings = []
    for finding in examine():
        findings.append(finding)
        if not as_json:
            print(f"{finding.verdict:<5} {finding.subject:<11} {finding.text}", flush=True)
    healthy = all(finding.verdict != "fail" for finding in findings)
    if as_json:
        print_json({"ok": healthy, "findings": [asdict(finding) for finding in findings]})
    elif healthy:
        print("\nThis machine can emulate and simulate.")
    else:
        print("\nThis machine cannot emulate faithfully. `nc-testbed simulate` needs none of this.")
    if not healthy:
        raise typer.Exit(1)
