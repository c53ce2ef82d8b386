"""Opens and encodes a scenario's clips, and reports their faults as the loader reports its own."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata

from testbed.errors import InputError
from testbed.scenario.model import BlocksWorkload, Scenario, VideoWorkload
from testbed.video.clips import find_clip
from testbed.video.live import prepare_live
from testbed.video.prepare import Encoding, Progress, footage_of, prepare


def prepare_clips(scenario: Scenario, progress: Progress | None = None) -> dict[str, Encoding]:
    """Encode every source's clip, and raise all faults together, each with its file and line."""
    if isinstance(scenario.workload, BlocksWorkload):
        return {}
    vmaf = isinstance(scenario.workload, VideoWorkload) and scenario.workload.vmaf
    encode = prepare_live if scenario.live else prepare
    if vmaf:
        _require_vmaf()
    encodings: dict[str, Encoding] = {}
    faults = []
    for source in scenario.sources:
        try:
            if source.video:
                # This finds most faults, and sooner than encoding would.
                footage_of(find_clip(source), scenario.workload).findings()
            encodings |= encode(replace(scenario, sources=(source,)), progress)
            if vmaf:
                _check_size_for_vmaf(encodings[source.name])
        except InputError as error:
            faults.append(f"{scenario.source_places.get(source.name, scenario.name)}: {error}")
    if faults:
        raise InputError("\n".join(faults))
    return encodings


def clip_warnings(encodings: Mapping[str, Encoding]) -> list[str]:
    """What is allowed in the clips, but probably not meant."""
    return [
        f"The clip {each.footage.clip.path.name} of {source} {text}"
        for source, each in encodings.items()
        for text in (*each.footage.clip.doubts, *each.footage.findings().warnings)
    ]


def _require_vmaf() -> None:
    from testbed.video import meters

    if not meters.has_vmaf():
        raise InputError(
            f"VMAF needs FFmpeg's libvmaf filter, which PyAV {metadata.version('av')} lacks here. "
            "Install the wheel of PyAV 18.1, which has it (pip install 'av==18.1.*')."
        )


def _check_size_for_vmaf(encoding: Encoding) -> None:
    from testbed.video.meters import LEAST_SIDE_FOR_VMAF

    if min(encoding.size) < LEAST_SIDE_FOR_VMAF:
        raise InputError(
            f"the clip is streamed at {encoding.size[0]}x{encoding.size[1]}, and VMAF needs "
            f"{LEAST_SIDE_FOR_VMAF} pixels a side. Give a larger size, or do without VMAF."
        )
