"""Video, which FFmpeg decodes a run of frames at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from xdmd.errors import InputError, require_extra
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.arrays import Rows
from xdmd.io.readers.images.pictures import as_film, gathered
from xdmd.options import Options


def _av() -> Any:
    return require_extra("av", "video", "reading video")


@contextmanager
def _stream(path: Path) -> Iterator[Any]:
    av = _av()
    try:
        # A playlist could otherwise send FFmpeg to the network.
        with av.open(str(path.absolute()), options={"protocol_whitelist": "file"}) as container:
            if not container.streams.video:
                raise InputError(f"{path} holds no video; give the file with the pictures")
            yield container.streams.best("video")
    except av.FFmpegError as error:
        raise ValueError(error.strerror) from error


def _grey(frame: Any, converter: Any) -> np.ndarray:
    if frame.is_corrupt:
        raise ValueError("a frame cannot be decoded")
    deep = frame.format.components[0].bits > 8
    return converter.reformat(frame, format="gray16le" if deep else "gray").to_ndarray()


class _Frames(Rows):
    """`stamps` are the frames' own times and `keys` those of the key frames, if it has any."""

    def __init__(self, path: Path, shape: tuple, stamps: np.ndarray, keys: np.ndarray) -> None:
        self.path, self.shape, self.stamps, self.keys = path.absolute(), shape, stamps, keys
        self.dtype, self.order = np.dtype(np.float32), 1

    def _read(self, key: tuple) -> np.ndarray:
        with explaining(self.path, "video"):
            return gathered(key, self.shape, self._decoded)

    def _decoded(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        # The one that a frame would use keeps its threads, and a forked process hangs on them.
        converter = _av().video.reformatter.VideoReformatter()
        done = 0
        for frame in self._sought(numbers):
            yield _grey(frame, converter)
            done += 1
        if done < len(numbers):  # where seeking fails, counting from the start does not
            wanted = set(numbers[done:].tolist())
            with _stream(self.path) as stream:
                frames = islice(stream.container.decode(stream), max(wanted) + 1)
                for number, frame in enumerate(frames):
                    if number in wanted:
                        yield _grey(frame, converter)
                        done += 1
        if done < len(numbers):
            raise ValueError(f"it ends before frame {numbers[done]}")

    def _sought(self, numbers: np.ndarray) -> Iterator[Any]:
        """The frames `numbers`, as far as they are found from the key frame before them."""
        if not len(self.keys):
            return
        wanted = self.stamps[numbers].tolist()[::-1]
        # Some containers land after the place that is asked for, so ask one key frame earlier.
        start = self.keys[max(0, np.searchsorted(self.keys, wanted[-1], "right") - 2)]
        with _stream(self.path) as stream:
            stream.container.seek(int(start), stream=stream)
            for frame in stream.container.decode(stream):
                if frame.pts == wanted[-1]:
                    yield frame
                    wanted.pop()
                if not wanted or frame.pts is None or frame.pts > wanted[-1]:
                    return


def _stamps(stream: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times of all frames and of the key frames, in ticks. None are decoded for this."""
    count, stamps, keys = 0, [], []
    for packet in stream.container.demux(stream):
        count += packet.size > 0
        if packet.is_corrupt:
            raise ValueError("it ends within a frame")
        if packet.size and not packet.is_discard:
            stamps.append(packet.pts)
        if packet.size and packet.is_keyframe:
            keys.append(packet.pts)
    if "mp4" in stream.container.format.name and count < stream.frames and count == len(stamps):
        raise ValueError(f"it has {count} of its {stream.frames} frames")
    if None in stamps or None in keys or len(set(stamps)) < len(stamps):
        return np.arange(len(stamps)), np.zeros(0)
    return np.sort(stamps), np.sort(keys)


def _times(stamps: np.ndarray, stream: Any) -> np.ndarray:
    """At the frame rate, unless a frame's own time is more than half a step away from that."""
    own, counts = (stamps - stamps[0]) * float(stream.time_base), np.arange(len(stamps))
    mean = counts[-1] / own[-1] if own[-1] else None
    for rate in filter(None, (stream.guessed_rate, stream.average_rate, mean)):
        if abs(own * float(rate) - counts).max() < 0.5:
            return counts / float(rate)
    return own


def open_video(path: Path, options: Options) -> Opened:
    with _stream(path) as stream:
        stamps, keys = _stamps(stream)
        if not len(stamps) or not stream.height:
            raise ValueError("it has no frame")
        rate = float(stream.guessed_rate or stream.average_rate or 1)
        times = _times(stamps, stream) if len(keys) else stamps / rate
        frames = _Frames(path, (len(stamps), stream.height, stream.width), stamps, keys)
    return as_film(path, frames, times)
