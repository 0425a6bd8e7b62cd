"""A recording of a plant's inputs and outputs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._types import Array


class Trajectory:
    """Evenly sampled inputs and outputs, with names and units. NaN marks a missing value.

    Parameters
    ----------
    inputs, outputs
        Shape (channel, time); 1-D is one channel. `inputs` is None for a plant without any.
    dt
        Time between samples.
    input_names, output_names, input_units, output_units
        One text for each channel.
    start
        Time of the first sample.
    breaks
        Indices of the samples that begin a new recording. No window spans a break.
    notes
        What a reader found and did, such as gaps filled with NaN.
    transpose
        Whether the arrays are (time, channel).

    Examples
    --------
    >>> data = Trajectory([0, 1, 1, 0], [0.0, 0.0, 0.5, 0.7], dt=0.1)
    >>> data.outputs.shape, len(data[1:])
    ((1, 4), 3)
    """

    def __init__(
        self,
        inputs: ArrayLike | None,
        outputs: ArrayLike,
        dt: float = 1.0,
        *,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        input_units: Sequence[str] | None = None,
        output_units: Sequence[str] | None = None,
        start: float = 0.0,
        breaks: Sequence[int] = (),
        notes: Sequence[str] = (),
        transpose: bool = False,
    ) -> None:
        self.outputs = _checks.signal("outputs", outputs, transpose=transpose)
        if self.outputs.size == 0:
            raise ValueError("outputs is empty; a trajectory needs an output and a sample.")
        if inputs is None or _checks.numbers("inputs", inputs).size == 0:
            self.inputs: Array = np.empty((0, len(self)))
        else:
            self.inputs = _checks.signal("inputs", inputs, transpose=transpose)
        if self.inputs.shape[1] != len(self):
            raise ValueError(
                f"inputs has {self.inputs.shape[1]} samples and outputs has {len(self)}; "
                "they must cover the same times."
            )
        self.dt = _checks.positive_number("dt", dt)
        self.input_names = _names("input_names", input_names, inputs, len(self.inputs), "u")
        self.output_names = _names("output_names", output_names, outputs, len(self.outputs), "y")
        self.input_units = _per_channel("input_units", input_units, len(self.inputs))
        self.output_units = _per_channel("output_units", output_units, len(self.outputs))
        self.start = float(start)
        self.breaks = tuple(
            sorted({_checks.whole_number("a break", at, most=len(self) - 1) for at in breaks})
        )
        self.notes = tuple(notes)

    @property
    def time(self) -> Array:
        """The time of each sample."""
        return self.start + self.dt * np.arange(len(self), dtype=np.float64)

    def segments(self) -> list["Trajectory"]:
        """Return the unbroken recordings, in order."""
        return [self[first:end] for first, end in pairwise((0, *self.breaks, len(self)))]

    def __len__(self) -> int:
        return int(self.outputs.shape[1])

    def __getitem__(self, rows: slice) -> "Trajectory":
        """Return a stretch of the recording; a step keeps every so many samples."""
        if not isinstance(rows, slice):
            raise TypeError(f"A trajectory takes a slice, such as data[100:200], not {rows!r}.")
        kept = range(len(self))[rows]
        if kept.step < 1 or not kept:
            raise ValueError(f"{rows} picks no samples in forward order, out of {len(self)}.")
        return Trajectory(
            self.inputs[:, rows].T,
            self.outputs[:, rows].T,
            self.dt * kept.step,
            input_names=self.input_names,
            output_names=self.output_names,
            input_units=self.input_units,
            output_units=self.output_units,
            start=self.start + self.dt * kept.start,
            breaks=[
                -((kept.start - at) // kept.step) for at in self.breaks if kept[0] < at <= kept[-1]
            ],
            notes=self.notes,
            transpose=True,
        )

    def __repr__(self) -> str:
        return (
            f"<Trajectory: {len(self)} samples, dt={self.dt:g}, "
            f"inputs={list(self.input_names)}, outputs={list(self.output_names)}>"
        )


def _names(
    name: str, given: Sequence[str] | None, source: object, count: int, prefix: str
) -> tuple[str, ...]:
    """Names as given, else those of a data frame or series, else numbered ones."""
    if given is None:
        labels = list(getattr(source, "columns", [getattr(source, "name", None)]))
        if len(labels) != count or not all(isinstance(label, str) for label in labels):
            return _checks.channel_names(name, count, prefix)
        given = labels
    return _checks.channel_names(name, _per_channel(name, given, count), prefix)


def _per_channel(name: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if given is None:
        return ("",) * count
    texts = (given,) if isinstance(given, str) else tuple(given)
    if len(texts) != count:
        raise ValueError(f"{name} has {len(texts)} entries for {count} channel(s); give one each.")
    return texts
