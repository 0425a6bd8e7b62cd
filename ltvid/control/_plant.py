"""One way to step any plant: ours, one of python-control's, or a function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._types import Array
from ltvid.plants.linear import per_channel


def steppable(plant: Any, initial_state: ArrayLike | None) -> Any:
    """Return an object with `step(u)`, and with `measure(u)` if the plant can be read first."""
    if hasattr(plant, "isdtime"):
        return _System(plant, 0.0 if initial_state is None else initial_state)
    if initial_state is not None:
        raise ValueError(
            "initial_state is for python-control systems; any other plant keeps its own state."
        )
    if hasattr(plant, "step"):
        return plant
    if callable(plant):
        return _Function(plant)
    raise TypeError(
        f"plant is a {type(plant).__name__}, but must be a discrete python-control system, a "
        "plant from ltvid.plants, an object with step(u), or a function from input to output."
    )


def signal_names(prefix: str, names: Sequence[str]) -> list[str]:
    """Names for python-control, which keeps the dot for "system.signal"."""
    return [prefix + name.replace(".", "_") for name in names]


class _Function:
    def __init__(self, function: Any) -> None:
        self.step = function


class _System:
    """A discrete python-control system, with its state and clock."""

    def __init__(self, system: Any, initial_state: ArrayLike) -> None:
        import control

        if not system.isdtime(strict=True):
            raise ValueError(
                f"The plant has dt={system.dt}, but must be in discrete time. Give it a dt, or "
                "convert a continuous linear one with plant.sample(dt)."
            )
        if not isinstance(system, control.NonlinearIOSystem):
            system = control.ss(system)
        if None in (system.nstates, system.ninputs, system.noutputs):
            raise ValueError("The plant must state its inputs=, outputs= and states=.")
        self._system = system
        self._state = per_channel("initial_state", initial_state, system.nstates)
        self._samples = 0
        self.dt = None if system.dt is True else float(system.dt)
        self.input_names, self.output_names = system.input_labels, system.output_labels

    @property
    def time(self) -> float:
        return self._samples * (self.dt or 1.0)

    def measure(self, u: Array) -> Array:
        y = self._system.output(self.time, self._state.copy(), u.copy())
        return _checks.sample("The plant's output", y, len(self.output_names))

    def step(self, u: Array) -> Array:
        y = self.measure(u)
        self._state = np.ravel(self._system.dynamics(self.time, self._state.copy(), u.copy()))
        self._samples += 1
        return y
