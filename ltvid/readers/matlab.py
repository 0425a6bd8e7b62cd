"""MATLAB files of version 4 to 7.3: matrices, structs and iddata objects."""

import math
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from ltvid.readers import units
from ltvid.readers.arrays import from_variables
from ltvid.readers.table import Column, Key, Table, check_size

_OPAQUE = object()  # Stands for an object that only MATLAB can unpack.


def read_matlab(path: Path, *, hdf5: bool) -> Table:
    """Read a file's variables; a struct's fields get names such as "meas.Current"."""
    variables = _load_hdf5(path) if hdf5 else _load(path)
    records = {name: one for name, one in variables.items() if _is_iddata(one)}
    if records:
        return _from_iddata(records)
    opaque = [name for name, value in variables.items() if value is _OPAQUE]
    advice = (
        "The file holds objects, such as tables or timeseries, that only MATLAB can unpack. "
        "Save their contents as matrices or a struct, or use writetable."
    )
    try:
        table = from_variables(variables)
    except ValueError:
        if opaque:
            raise ValueError(advice) from None
        raise
    table.notes += [advice] if opaque else []
    return table


# Both versions are first brought to one form: dictionaries for structs, lists for cells.


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, matlab, whosmat

    def unpack(value: Any) -> Any:
        if isinstance(value, matlab.MatlabOpaque) or not isinstance(value, np.ndarray):
            return _OPAQUE
        if names := value.dtype.names:
            structs = [{name: unpack(one[name]) for name in names} for one in value.ravel("F")]
            return structs[0] if len(structs) == 1 else structs
        if value.dtype == object:
            return _cell([unpack(one) for one in value.ravel("F")])
        return np.asarray(value)

    with path.open("rb") as file:
        try:
            shapes = [shape for _, shape, _ in whosmat(file)]
        except TypeError:  # SciPy cannot size an opaque object.
            shapes = []
        check_size(8 * sum(map(math.prod, shapes)), " once unpacked")
        variables = loadmat(file)
    return {name: unpack(value) for name, value in variables.items() if not name.startswith("__")}


def _load_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    size = 0

    def unpack(node: Any) -> Any:
        nonlocal size
        if isinstance(node, h5py.Group):
            links = {name: node.get(name, getlink=True) for name in node if name[0] != "#"}
            own = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
            order = [b"".join(name).decode() for name in node.attrs.get("MATLAB_fields", [])]
            return {name: unpack(node[name]) for name in dict.fromkeys(order + own) if name in own}
        if node.attrs.get("MATLAB_object_decode") == 3 or node.external or node.is_virtual:
            return _OPAQUE
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        size += node.nbytes
        check_size(size, " once unpacked")
        values = np.asarray(node[()]).T
        if h5py.check_ref_dtype(node.dtype):
            return _cell([unpack(node.file[one]) for one in values.ravel("F")])
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        return values

    with h5py.File(path, "r") as file:
        return dict(unpack(file))


def _cell(entries: list[Any]) -> Any:
    """A cell array as a list or, if it holds only texts, as an array of them."""
    if entries and all(isinstance(one, np.ndarray) for one in entries):
        texts = [one.size == 1 and one.dtype.kind == "U" for one in entries]
        if any(texts) and all(
            text or not one.size for text, one in zip(texts, entries, strict=True)
        ):
            return np.array([one.item() if one.size else "" for one in entries])
    return entries


def _is_iddata(value: Any) -> bool:
    return isinstance(value, dict) and {"OutputData", "InputData", "Ts"} <= value.keys()


def _from_iddata(records: dict[str, dict[str, Any]]) -> Table:
    table = Table([])
    for variable, record in records.items():
        if "Frequency" in _texts(record.get("Domain")):
            raise ValueError(
                f"{variable!r} holds frequency-domain data; signals in time are needed."
            )
        scale = units.seconds_in("".join(_texts(record.get("TimeUnit")))) or 1.0
        steps = {float(step.item()) * scale for step in _experiments(record["Ts"]) if step.size}
        if len(steps) > 1:
            raise ValueError(f"The experiments of {variable!r} differ in Ts; save each on its own.")
        prefix = f"{variable}." if len(records) > 1 else ""
        dt = next((step for step in steps if step > 0), None)
        inputs, outputs = (
            list(_channels(record, side, prefix, dt)) for side in ("Input", "Output")
        )
        table.columns += inputs + outputs
        if dt is None and (times := _experiments(record.get("SamplingInstants", []))):
            instants = scale * np.concatenate([one.ravel() for one in times])
            table.columns.append(Column(f"{prefix}time", "s", instants))
        lengths = [len(one) for one in _experiments(record["OutputData"])]
        if len(records) == 1:
            numbers: list[Key] = list(range(len(inputs + outputs)))
            table.roles = numbers[: len(inputs)], numbers[len(inputs) :]
            table.breaks = list(accumulate(lengths[:-1]))
            starts = _experiments(record.get("Tstart", []))
            table.start = scale * float(starts[0].item()) if starts and starts[0].size else 0.0
        elif len(lengths) > 1:
            raise ValueError(f"{variable!r} has several experiments; save it in a file of its own.")
    return table


def _channels(record: dict[str, Any], side: str, prefix: str, dt: float | None) -> Iterator[Column]:
    experiments = [one for one in _experiments(record[f"{side}Data"]) if one.size]
    names, labels = _texts(record.get(f"{side}Name")), _texts(record.get(f"{side}Unit"))
    letter = "u" if side == "Input" else "y"
    for number, values in enumerate(np.concatenate(experiments).T if experiments else []):
        name = "".join(names[number : number + 1]) or f"{letter}{number + 1}"
        unit = "".join(labels[number : number + 1])
        yield Column(prefix + name, unit, values, (name,), matrix=prefix + letter, dt=dt)


def _experiments(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _texts(value: Any) -> list[str]:
    textual = isinstance(value, np.ndarray) and value.dtype.kind == "U"
    return [str(text) for text in value.ravel()] if textual else []
