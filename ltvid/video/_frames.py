"""Frames from arrays, image folders and video files."""

import glob
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ltvid._checks import numbers

Frame = NDArray[Any]  # (row, column) or (row, column, channel), of any real type
Source = str | os.PathLike[str] | Iterable[ArrayLike]

IMAGES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
SMALLEST = 5  # Rows and columns. An axis shorter than this reads as channels.


class Video(NamedTuple):
    """Frames to be read once, with what is known of them beforehand."""

    frames: Iterable[ArrayLike]
    length: int | None = None
    rate: float | None = None
    files: tuple[Path, ...] = ()


def opencv() -> Any:
    """Return the cv2 module, or say how to get it."""
    try:
        import cv2
    except ImportError as error:
        raise ImportError(
            "Video and image files need OpenCV, which ltvid's extra 'video' installs. Run: "
            "pip install opencv-python-headless. Arrays of frames work without it."
        ) from error
    return cv2


def open_video(source: Source) -> Video:
    """Find the frames of an iterable, a video file, an image folder or a file pattern."""
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Iterable):
            raise TypeError(
                f"frames is {source!r}, but must be an array (time, row, column), an iterable of "
                "frames, or the path of a video file or an image folder."
            )
        return Video(source, len(source) if isinstance(source, Sized) else None)
    path = Path(os.path.expanduser(source))
    if path.is_file():
        return _open_file(path)
    if path.is_dir():
        files = _one_series(path, _images(path.iterdir()))
    elif not (files := _images(map(Path, glob.glob(str(path))))):
        raise FileNotFoundError(f"There is no video file, folder or matching image at {path}.")
    return Video(_read_images(files), len(files), files=tuple(files))


def checked(frame: ArrayLike, shape: tuple[int, ...] | None) -> Frame:
    """Return a copy of one frame, which must have `shape` if that is known."""
    kind = getattr(getattr(frame, "dtype", None), "kind", "O")
    plain = kind in "uif" and not isinstance(frame, np.ma.MaskedArray)
    values = np.array(frame, order="C") if plain else numbers("A frame", frame)
    if shape is not None and values.shape != shape:
        raise ValueError(f"A frame has shape {values.shape}, but the first had {shape}.")
    colour = values.ndim == 3 and 0 < values.shape[2] < SMALLEST
    if not (values.ndim == 2 or colour) or min(values.shape[:2]) < SMALLEST:
        raise ValueError(
            f"A frame has shape {values.shape}, but must be (row, column) or (row, column, "
            f"channel), with at least {SMALLEST} rows and columns and at most {SMALLEST - 1} "
            "channels. In a video, time is the first axis."
        )
    return values


def _open_file(path: Path) -> Video:
    if path.suffix.lower() in IMAGES:
        raise ValueError(f"{path} is a single image. Give the folder that holds all the frames.")
    cv2 = opencv()
    # An absolute path is never mistaken for the address of a stream.
    capture = cv2.VideoCapture(str(path.resolve()))
    # FFmpeg would play a text file as a scrolling terminal.
    is_text = capture.get(cv2.CAP_PROP_FOURCC) == cv2.VideoWriter_fourcc(*"ansi")
    found, first = capture.read()
    if is_text or not found:
        raise ValueError(
            f"{path} is not a video that OpenCV can read. Convert it to MP4 or AVI, or to a "
            "folder of images."
        )
    length, rate = int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), capture.get(cv2.CAP_PROP_FPS)

    def read(frame: Frame | None) -> Iterator[Frame]:
        count = 0
        try:
            while frame is not None:
                yield frame[..., ::-1]
                count, frame = count + 1, capture.read()[1]
        finally:
            capture.release()
        if count < 0.98 * length - 2:  # Some formats only estimate their length.
            warnings.warn(
                f"{path} declares {length} frames, but only {count} could be read.", stacklevel=2
            )

    return Video(read(first), length if length > 0 else None, rate if rate > 0 else None, (path,))


def _images(paths: Iterable[Path]) -> list[Path]:
    """Return the visible image files among `paths`, with 2 before 10."""

    def order(path: Path) -> list[str | int]:
        parts = re.split(r"(\d+)", str(path).lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    visible = (path for path in paths if not path.name.startswith(".") and path.is_file())
    return sorted((path for path in visible if path.suffix.lower() in IMAGES), key=order)


def _one_series(folder: Path, files: list[Path]) -> list[Path]:
    """Return the files that make the video.

    Datasets often keep frames and masks side by side. Read as one video they would give nonsense.
    """
    if not files:
        raise ValueError(f"{folder} holds no images ({', '.join(IMAGES)}).")
    by_name = defaultdict(list)
    for file in files:
        by_name[re.sub(r"\d+", "*", file.name.lower())].append(file)
    series = [group for group in by_name.values() if len(group) > 1]
    if len(by_name) == 1 or 2 * sum(map(len, series)) <= len(files):
        return files
    pictures = [group for group in series if len(series) == 1 or not _holds_masks(group)]
    names = [re.sub(r"\d+", "*", group[0].name) for group in pictures or series]
    if len(pictures) != 1:
        raise ValueError(
            f"{folder} holds several series of images ({', '.join(names[:5])}). Choose one by a "
            f"pattern such as '{folder / names[0]}', or all by '{folder / '*'}'."
        )
    warnings.warn(
        f"Reading the {len(pictures[0])} frames {names[0]} in {folder}, and leaving out "
        f"{len(files) - len(pictures[0])} other image(s).",
        stacklevel=4,
    )
    return pictures[0]


def _holds_masks(files: list[Path]) -> bool:
    return all(len(np.unique(_read_image(files[at]))) <= 8 for at in (0, len(files) // 2, -1))


def _read_image(file: Path) -> Frame:
    cv2 = opencv()
    data = np.fromfile(file, np.uint8)  # Unlike imread, this takes any file name on any system.
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
    image: Frame | None = cv2.imdecode(data, flags) if data.size else None
    if image is None:
        raise ValueError(f"{file} is not an image that OpenCV can read. Mend or remove it.")
    return image if image.ndim == 2 else image[..., ::-1]


def _read_images(files: list[Path]) -> Iterator[Frame]:
    shape = None
    for file in files:
        image = _read_image(file)
        shape = shape or image.shape
        if image.shape != shape:
            raise ValueError(f"{file} has shape {image.shape}, but {files[0].name} has {shape}.")
        yield image
