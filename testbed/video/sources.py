"""Opens and encodes a scenario's clips, and reports their faults as the loader reports its own."""

from dataclasses import replace

from testbed.errors import InputError
from testbed.scenario.model import SAMPLES, Scenario, Source, VideoWorkload
from testbed.video.clips import find_clip
from testbed.video.prepare import Encoding, Progress, prepare


def probe(source: Source) -> None:
    """Raise InputError if the source names a clip that is missing or unreadable."""
    if source.video is None:
        return
    clip = find_clip(source)
    if source.video not in SAMPLES:
        from testbed.video.reading import read_pictures

        next(read_pictures(clip, fps=30))


def prepare_clips(scenario: Scenario, progress: Progress | None = None) -> dict[str, Encoding]:
    """Encode every source's clip, and raise all faults together, each with its file and line."""
    if not isinstance(scenario.workload, VideoWorkload):
        return {}
    encodings: dict[str, Encoding] = {}
    faults = []
    for source in scenario.sources:
        try:
            probe(source)
            encodings |= prepare(replace(scenario, sources=(source,)), progress)
        except InputError as error:
            faults.append(f"{scenario.source_places.get(source.name, scenario.name)}: {error}")
    if faults:
        raise InputError("\n".join(faults))
    return encodings
