"""A separation written as pictures that a person can look at."""

import itertools
import os
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ltvid.video._frames import Source, checked, open_video, opencv
from ltvid.video.separator import Separation, Separator

Picture = NDArray[np.uint8]  # (row, column) or, in OpenCV's order, (row, column, BGR)

FILM, OVERVIEW = "separation.avi", "overview.png"
PANEL = 320  # The longer side of each picture in the film and the overview, in pixels.
MOST_SHOWN = 8  # Frames in the overview.


def separate_to_folder(
    frames: Source,
    folder: str | os.PathLike[str],
    *,
    grey: bool = False,
    memory: int = 100,
    threshold: float = 5.0,
    overwrite: bool = False,
    progress: bool = False,
) -> int:
    """Separate a video of any length, and write the result as pictures.

    The subfolders `background`, `foreground` and `mask` get one PNG file for each frame.
    `separation.avi` shows them beside the frame, and `overview.png` does so for a few frames.

    Parameters
    ----------
    frames : array_like, iterable or path
        As for `separate`.
    folder : path
        Where to write. It is made if need be.
    grey, memory, threshold
        See `Separator`.
    overwrite : bool, default False
        Replace an earlier result in `folder`. Other files are never touched.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    int
        The number of frames written.

    Examples
    --------
    >>> import tempfile
    >>> frames = np.random.default_rng(0).integers(100, 110, (12, 30, 40), dtype=np.uint8)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     separate_to_folder(frames, folder), sorted(os.listdir(folder))
    (12, ['background', 'foreground', 'mask', 'overview.png', 'separation.avi'])
    """
    cv2 = opencv()
    separator = Separator(grey=grey, memory=memory, threshold=threshold)
    video = open_video(frames)
    folder = Path(os.path.expanduser(folder))
    earlier = _earlier_result(folder, video.files, overwrite)
    coming = iter(video.frames)
    try:
        first = checked(next(coming), None)
    except StopIteration:
        raise ValueError("frames is empty, but must hold at least one frame.") from None
    painter = _Painter(as_is=first.dtype == np.uint8)
    results = separator.run(itertools.chain([first], coming))

    shown: list[Picture] = []
    stride, count = 1, 0
    with ExitStack() as stack:
        bar = tqdm(results, total=video.length, unit="frame", disable=not progress)
        for result in stack.enter_context(bar):
            pictures = painter.paint(result)
            strip = _side_by_side(pictures, count)
            if count == 0:  # Only now that the input has proved readable is anything deleted.
                for name in Separation._fields:
                    (folder / name).mkdir(parents=True, exist_ok=True)
                for file in earlier:
                    file.unlink()
                codec, size = cv2.VideoWriter_fourcc(*"MJPG"), strip.shape[1::-1]
                film = cv2.VideoWriter(str(folder.resolve() / FILM), codec, video.rate or 25, size)
                stack.callback(film.release)
                if not film.isOpened():
                    raise OSError(f"OpenCV cannot write {folder / FILM}. Try another folder.")
            film.write(strip)
            for name in Separation._fields:
                _write(folder / name / f"{count:06d}.png", pictures[name])
            if count % stride == 0:
                shown.append(strip)
                if len(shown) > MOST_SHOWN:
                    shown, stride = shown[::2], 2 * stride
            count += 1
    _write(folder / OVERVIEW, np.vstack(shown))
    return count


def _earlier_result(folder: Path, inputs: tuple[Path, ...], overwrite: bool) -> list[Path]:
    """Return the files that a new result replaces, or refuse to replace them."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but the result needs a folder.")
    files = [folder / name for name in (FILM, OVERVIEW) if (folder / name).exists()]
    for name in Separation._fields:
        files += [
            file for file in (folder / name).glob("*.png") if re.fullmatch(r"\d{6,}", file.stem)
        ]
    if not {file.resolve() for file in files}.isdisjoint(file.resolve() for file in inputs):
        raise ValueError(f"Writing to {folder} would replace the input. Choose another folder.")
    if files and not overwrite:
        raise FileExistsError(
            f"{folder} already holds a result. Choose another folder, or ask to overwrite it."
        )
    return files


class _Painter:
    """Makes 8-bit pictures. Other values are stretched over the widest range seen so far."""

    def __init__(self, as_is: bool) -> None:
        self._as_is = as_is
        self._low, self._high = (0.0, 255.0) if as_is else (np.inf, -np.inf)

    def paint(self, result: Separation) -> dict[str, Picture]:
        """Return the frame, the background, the objects cut out on grey, and the mask."""
        values = result.background + result.foreground
        values = np.where(np.isfinite(values), values, result.background)
        if not self._as_is:
            low, high = np.quantile(values, [0.005, 0.995]).tolist()
            self._low, self._high = min(self._low, low), max(self._high, high)
        frame = self._picture(values)
        objects = frame.copy()
        objects[~result.mask] = 128
        return {
            "frame": frame,
            "background": self._picture(result.background),
            "foreground": objects,
            "mask": result.mask.astype(np.uint8) * np.uint8(255),
        }

    def _picture(self, values: NDArray[np.floating]) -> Picture:
        if values.ndim == 3:
            values = values[..., 2::-1] if values.shape[2] >= 3 else values[..., 0]
        share = (values.clip(self._low, self._high) - self._low) / (self._high - self._low or 1.0)
        picture: Picture = np.rint(255 * share).astype(np.uint8, order="C")
        return picture


def _side_by_side(pictures: dict[str, Picture], index: int) -> Picture:
    cv2 = opencv()
    rows, columns = pictures["mask"].shape
    zoom = PANEL / max(rows, columns)
    # Video codecs want even sizes, and a caption needs some width.
    width, height = max(2 * round(zoom * columns / 2), 120), max(2 * round(zoom * rows / 2), 2)
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_NEAREST
    strip = np.full((height + 24, len(pictures) * (width + 4), 3), 255, dtype=np.uint8)
    for place, (name, picture) in enumerate(pictures.items()):
        left = place * (width + 4) + 2
        panel = cv2.resize(picture, (width, height), interpolation=method)
        strip[22:-2, left : left + width] = np.atleast_3d(panel)
        caption = f"frame {index}" if name == "frame" else name
        cv2.putText(strip, caption, (left, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0))
    return strip


def _write(file: Path, picture: Picture) -> None:
    file.write_bytes(opencv().imencode(".png", picture)[1].tobytes())
