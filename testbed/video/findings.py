"""What was found in a clip, as far as a run streams it. This module loads no codec."""

from dataclasses import dataclass

from testbed.video.clips import Look, Size


@dataclass(frozen=True)
class ClipFindings:
    stream: int
    """FFmpeg's index of the stream that is read."""
    video_streams: int
    codec: str
    pixel_format: str
    native_size: Size
    native_fps: float
    length: float | None
    """Seconds. It is measured if the clip `loops`, and is otherwise what the file states."""
    loops: bool
    """Whether the clip ends before the run does."""
    size: Size
    look: Look
    changes: tuple[str, ...]
    """What else is done to the pictures, in words."""
    warnings: tuple[str, ...]
    """Each goes on from the clip's name."""

    def describe(self, fps: float) -> str:
        stream = f"stream {self.stream}"
        stream += f" (one of {self.video_streams} with pictures)" if self.video_streams > 1 else ""
        length = "longer than the run" if self.length is None else f"{self.length:.2f} s"
        changes = list(self.changes)
        if self.look.pixel_aspect != 1:
            changes.append(f"with pixels of {self.look.pixel_width}:{self.look.pixel_height}")
        changes += ["in a loop"] if self.loops else []
        found = "{}x{}".format(*self.native_size) + f" at {self.native_fps:.4g} frames/s"
        streamed = "{}x{}".format(*self.size) + f" at {fps:.4g} frames/s"
        return (
            f"{stream}, {self.codec} in {self.pixel_format}, {found}, {length}. "
            f"It is streamed as {', '.join([streamed, *changes])}."
        )
