"""The streaming separator, and the function that collects its results."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from ltvid._checks import positive_number, whole_number
from ltvid._types import Flags
from ltvid.video._frames import Frame, Source, checked, open_video
from ltvid.video._opening import first_scene, phase
from ltvid.video._patterns import WINDOW

if TYPE_CHECKING:
    import xarray

RANK = 5
PATIENCE = 10  # After this many frames in a row that it does not explain, a scene is given up.
LARGEST_RESULT = 16e9  # bytes
LUMA = np.array([0.299, 0.587, 0.114], dtype=np.float32)


class Separation(NamedTuple):
    """One frame, split.

    Attributes
    ----------
    background : ndarray, shape (row, column) or (row, column, channel)
        The scene without its moving objects, in the frame's units.
    foreground : ndarray, of the same shape
        The frame minus the background: the objects, and noise elsewhere.
    mask : ndarray of bool, shape (row, column)
        Where the objects are.
    """

    background: NDArray[np.floating[Any]]
    foreground: NDArray[np.floating[Any]]
    mask: Flags


class Separator:
    """Split a fixed camera's frames into background and moving objects, in constant memory.

    The background is a still image under changing light, plus a subspace that GeRoST tracks.
    Objects are cleaned from a frame before the tracker sees it.

    Parameters
    ----------
    grey : bool, default False
        Convert colour (red, green, blue) to grey first. That is faster, but misses objects that
        differ from the background only in hue.
    memory : int, default 100
        How many frames the background rests on, at least 25. An object that stays still for
        about as long becomes background.
    threshold : float, default 5.0
        How far an object must differ from the background, in deviations of each pixel's noise.
        The noise is measured from the video.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> frames = rng.uniform(0, 100, (30, 40)) + rng.normal(size=(20, 30, 40))
    >>> frames[-1, 10:15, 20:26] = 200
    >>> separator = Separator()
    >>> for frame in frames:
    ...     background, foreground, mask = separator.update(frame)
    >>> int(mask.sum())
    30
    """

    def __init__(self, *, grey: bool = False, memory: int = 100, threshold: float = 5.0) -> None:
        self._grey = bool(grey)
        self._memory = whole_number("memory", memory, least=WINDOW)
        self._threshold = positive_number("threshold", threshold)
        self._shape: tuple[int, ...] | None = None
        self._count = 0
        self._restart()

    def update(self, frame: ArrayLike) -> Separation:
        """Split the next frame at once, from it and earlier frames alone.

        Nothing is marked in the first frame, and masks improve over the first `memory`.

        Parameters
        ----------
        frame : array_like, shape (row, column) or (row, column, channel)
            In any units. NaN marks a missing value.
        """
        return self._split(self._accept(frame))

    def run(self, frames: Source) -> Iterator[Separation]:
        """Yield a `Separation` for each frame, reading `memory` frames ahead at the start.

        Reading ahead makes the first masks as good as the later ones.

        Parameters
        ----------
        frames : array_like, iterable or path
            An array (time, row, column) or (time, row, column, channel), an iterable of frames,
            a video file, a folder of images, or a pattern such as ``"clip/in*.jpg"``.
        """
        return self._run(open_video(frames).frames)

    def _run(self, frames: Iterable[ArrayLike]) -> Iterator[Separation]:
        coming, ahead = map(self._accept, frames), deque[Frame]()
        while True:
            wanted = 1 if self._fitted else self._memory
            ahead.extend(itertools.islice(coming, max(wanted - len(ahead), 0)))
            if not ahead:
                return
            if not self._fitted:
                self._fit(ahead)
            yield self._split(ahead.popleft())

    def _accept(self, frame: ArrayLike) -> Frame:
        values = checked(frame, self._shape)
        self._shape = values.shape
        if self._grey and values.ndim == 3:
            grey = values[..., :3] @ LUMA if values.shape[2] >= 3 else values[..., 0]
            return grey if values.dtype.kind == "f" else grey.round().astype(values.dtype)
        return values

    def _restart(self) -> None:
        self._opening: list[Frame] = []
        self._fitted = 0  # The number of frames from which the scene was started.
        self._lost = 0

    def _fit(self, opening: Sequence[Frame]) -> None:
        self._units, self._scene, self._covered = first_scene(opening, RANK, self._threshold)
        self._fitted = len(opening)

    def _split(self, frame: Frame) -> Separation:
        # Without frames to read ahead, start afresh each time that the opening has doubled.
        if self._fitted < self._memory:
            self._opening.append(frame)
            if len(self._opening) >= min(2 * self._fitted, self._memory):
                self._fit(self._opening)
            if self._fitted == self._memory:
                self._opening = []

        planes = self._units.planes(frame)
        found = self._scene.explain(planes, self._covered)
        self._covered = found.covered
        self._lost = self._lost + 1 if found.lost else 0
        if self._lost == PATIENCE:
            self._restart()
        elif not self._lost and phase(self._count) < WINDOW / self._memory:
            self._scene.learn(planes, found)
        self._count += 1
        background = self._units.like(frame, found.background)
        return Separation(background, frame - background, found.mask)


def separate(
    frames: Source,
    *,
    grey: bool = False,
    memory: int = 100,
    threshold: float = 5.0,
    progress: bool = False,
) -> "xarray.Dataset":
    """Split a fixed camera's video into background and moving objects.

    The result is held in memory. For a long video, use `Separator.run` or `separate_to_folder`.

    Parameters
    ----------
    frames : array_like, iterable or path
        An array (time, row, column) or (time, row, column, channel), an iterable of frames,
        a video file, a folder of images, or a pattern such as ``"clip/in*.jpg"``.
    grey, memory, threshold
        See `Separator`.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    xarray.Dataset
        "background" and "foreground", which add up to the frames, and the bool "mask"
        (time, row, column). Colour files give the channels red, green and blue.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> frames = rng.uniform(0, 100, (30, 40)) + rng.normal(size=(30, 30, 40))
    >>> for time, frame in enumerate(frames):
    ...     frame[10:15, time : time + 6] = 200
    >>> result = separate(frames)
    >>> bool((result["mask"] == (frames == 200)).mean() > 0.999)
    True
    """
    import xarray

    separator = Separator(grey=grey, memory=memory, threshold=threshold)
    video = open_video(frames)
    parts: dict[str, list[Frame]] = {name: [] for name in Separation._fields}
    results = separator.run(video.frames)
    with tqdm(results, total=video.length, unit="frame", disable=not progress) as bar:
        for count, result in enumerate(bar, 1):
            size = max(count, video.length or 0) * sum(part.nbytes for part in result)
            if size > LARGEST_RESULT:
                raise ValueError(
                    f"The result would take {size / 1e9:.0f} GB, and the limit is "
                    f"{LARGEST_RESULT / 1e9:.0f} GB. Stream it with Separator.run or "
                    "separate_to_folder."
                )
            for collected, part in zip(parts.values(), result, strict=True):
                collected.append(part)
    if not parts["mask"]:
        raise ValueError("frames is empty, but must hold at least one frame.")
    arrays = {name: np.stack(parts.pop(name)) for name in Separation._fields}
    axes = ("time", "row", "column", "channel")
    settings = {"memory": int(memory), "threshold": float(threshold)}
    return xarray.Dataset(
        {name: (axes[: array.ndim], array) for name, array in arrays.items()},
        coords={"time": ("time", np.arange(len(arrays["mask"])), {"units": "frame"})},
        attrs=settings | ({"frame_rate": video.rate} if video.rate else {}),
    )
