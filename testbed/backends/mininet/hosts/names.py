"""Names for hosts and files, from node names that may hold any character."""

import re
import unicodedata
from collections.abc import Iterable


def safe_names(names: Iterable[str]) -> list[str]:
    """Short ASCII words, each like its name, and distinct even where case is ignored."""
    safe, taken = [], set()
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", letters).strip("_")[:40] or "node"
        word, number = stem, 1
        while word.lower() in taken:
            number += 1
            word = f"{stem}_{number}"
        taken.add(word.lower())
        safe.append(word)
    return safe
