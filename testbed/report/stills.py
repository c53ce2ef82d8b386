"""Sent and received frames side by side. They are kept as PNG files, to outlast the clips."""

import contextlib
import io
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from testbed.errors import InputError
from testbed.report import figures
from testbed.report.timeline import OUTCOMES
from testbed.report.viewers import Scored, worst_first
from testbed.results.folder import STORE, Result, file_name
from testbed.results.live.scoring import Numbers, got_of
from testbed.results.records.events import ScoredGeneration
from testbed.results.scoring import seen
from testbed.scenario.model import Scenario

_MOST_STILLS = 4
_MOST_PIXELS = (704, 704)
_WIDTH, _TALLEST, _TITLE = 2.1, 1.75, 0.5


@dataclass(frozen=True)
class Still:
    """The last frame of one generation at one viewer. `files` are the sent and the shown frame."""

    viewer: str
    generation: int
    entry: ScoredGeneration
    files: tuple[Path, Path]


def keep_stills(result: Result, scored: Scored, folder: Path) -> list[Still]:
    """Returns the stills that the folder has, or that the clips can still give."""
    stills = []
    for index, (viewer, generation, entry) in enumerate(_moments(result, scored)):
        stem = f"{index + 1}-{file_name(viewer)[:30]}-{generation}"
        sent, shown = (
            folder / figures.FOLDER / "stills" / f"{stem}-{n}.png" for n in ("sent", "shown")
        )
        stills.append(Still(viewer, generation, entry, (sent, shown)))
    if missing := [still for still in stills if not are_whole(still.files)]:
        with contextlib.suppress(InputError, OSError):  # the clips or the decoded bytes are gone
            _take(missing, result, scored, folder)
    return [still for still in stills if are_whole(still.files)]


def _moments(result: Result, scored: Scored) -> list[tuple[str, int, ScoredGeneration]]:
    """Each source's worst generation at its worst viewer, and one that is typical of all."""
    viewings = [
        (viewer, number, entry)
        for viewer in worst_first(result.summary, scored)
        for number, entry in enumerate(scored[viewer])
        if entry and entry["psnr_y"] is not None
    ]
    by_source: dict[str, list[tuple[str, int, ScoredGeneration]]] = {}
    for viewing in viewings:
        earlier = by_source.setdefault(viewing[2]["source"], [])
        if not earlier or earlier[0][0] == viewing[0]:
            earlier.append(viewing)
    worst = [
        min(each, key=lambda viewing: viewing[2]["psnr_y"] or 0) for each in by_source.values()
    ]
    moments = worst[: _MOST_STILLS - 1]
    rest = sorted(
        (each for each in viewings if each not in moments), key=lambda v: v[2]["psnr_y"] or 0
    )
    return moments + rest[len(rest) // 2 :][:1]


def are_whole(files: Iterable[Path]) -> bool:
    try:
        for path in files:
            with Image.open(path) as image:
                image.verify()
    except (OSError, SyntaxError):
        return False
    return True


def _take(stills: list[Still], result: Result, scored: Scored, folder: Path) -> None:
    from testbed.video.prepare import prepare
    from testbed.video.quality import frame_pair

    if result.scenario.live:
        for still in stills:
            got = got_of(scored[still.viewer], source := still.entry["source"])
            keep_live_frames(result.scenario, source, got, still.generation, still.files)
        return
    encodings = prepare(result.scenario)
    for still in stills:
        entries = scored[still.viewer]
        viewing = seen(entries, folder / STORE)
        for number, (entry, wish) in enumerate(zip(entries, viewing, strict=True)):
            if entry and wish and entry["outcome"] == "decoded":
                gops = encodings[wish[0]].gops
                if wish[1] != gops[number % len(gops)]:
                    raise InputError("the clip is no longer the one that was streamed")
        frames = frame_pair(encodings, viewing, still.generation, -1)
        for path, frame in zip(still.files, frames, strict=True):
            keep_frame(path, frame)


def keep_live_frames(
    scenario: Scenario, source: str, got: Numbers, span: int, files: Iterable[Path]
) -> None:
    from testbed.video.live import prepare_live
    from testbed.video.live_quality import frame_pair

    assert scenario.live
    frames = frame_pair(scenario.live, prepare_live(scenario)[source], got, span)
    for path, frame in zip(files, frames, strict=True):
        keep_frame(path, frame)


def keep_frame(path: Path, frame: NDArray[np.uint8]) -> None:
    image, content = Image.fromarray(frame), io.BytesIO()
    image.thumbnail(_MOST_PIXELS)
    image.save(content, "png")
    figures.replace_file(path, content.getvalue())


def draw_stills(stills: list[Still]) -> Figure:
    """Two pairs a row."""
    images = [[Image.open(path) for path in still.files] for still in stills]
    heights = [min(_TALLEST, _WIDTH * sent.height / sent.width) for sent, _ in images]
    rows = [max(heights[start : start + 2]) + _TITLE + 0.1 for start in range(0, len(stills), 2)]
    figure = figures.sheet(figures.WIDTH / 2 * min(2, len(stills)), sum(rows))
    axes = figures.canvas(figure)
    for index, (still, pair, height) in enumerate(zip(stills, images, heights, strict=True)):
        left, top = 0.08 + index % 2 * figures.WIDTH / 2, sum(rows[index // 2 :]) - _TITLE
        unit = "group" if "datagrams" in still.entry else "generation"
        title = f"{figures.label(still.viewer, 24)}, {unit} {still.generation}"
        axes.text(left, top + 0.26, title, weight="bold")
        outcome = OUTCOMES[still.entry["outcome"]][0]
        texts = (
            f"sent by {figures.label(still.entry['source'], 22)}",
            f"{outcome}, {still.entry['psnr_y']:.1f} dB",
        )
        for side, (image, text) in enumerate(zip(pair, texts, strict=True)):
            x = left + side * (_WIDTH + 0.05)
            extent = (x, x + height * image.width / image.height, top - height, top)
            with image:
                axes.imshow(image, extent=extent, interpolation="none", aspect="auto")
            axes.text(x, top + 0.07, text, size=8, color=figures.SOFT)
    return figure
