"""The verdicts of a reproduction, counted and put in words."""

from collections import Counter
from collections.abc import Sequence

from testbed.results.records.experiments import ClaimKind, JudgedClaim, Verdict
from testbed.words import plural

KINDS: dict[ClaimKind, str] = {
    "evidence": "Independent evidence",
    "reconstruction": "Checks of our reconstruction",
}


def verdict_of(claim: JudgedClaim) -> Verdict:
    return claim.get("verdict", "held" if claim["held"] else "not held")


def tally(claims: Sequence[JudgedClaim]) -> str:
    counts = Counter(map(verdict_of, claims))
    parts = [f"{counts['held']} of {len(claims)} {plural(len(claims), 'claim')} held"]
    if failed := counts["not held"]:
        parts.append(f"{failed} did not")
    if open_ := counts["too few runs to tell"]:
        parts.append(f"{open_} had too few runs to tell")
    return ", ".join(parts)
