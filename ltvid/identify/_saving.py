"""The saved format: a NumPy archive of plain arrays, with a JSON header that gives their places."""

import dataclasses
import hashlib
import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ltvid import trackers
from ltvid.identify import _bank, _blend, _engine, _guard, _history, _moments, _watch, _window
from ltvid.identify._refined import Refined
from ltvid.identify._tracked import Tracked
from ltvid.identify._uncut import Uncut
from ltvid.identify.results import Step
from ltvid.trackers._window import Window as TrackerWindow

FORMAT, VERSION = "ltvid model", 1
MOST_BYTES = 4 * 2**30  # Unpacked; no model within the limits on size comes near it.

# The only classes that a file may name. These names and their attributes are the format.
CLASSES: dict[str, type] = {
    "Bank": _bank.Bank,
    "Blend": _blend.Blend,
    "Engine": _engine.Engine,
    "Excitation": _watch.Excitation,
    "Guard": _guard.Guard,
    "History": _history.History,
    "Levels": _watch.Levels,
    "Moments": _moments.Moments,
    "Refined": Refined,
    "Step": Step,
    "Tracked": Tracked,
    "Uncut": Uncut,
    "Window": _window.Window,
    "FlagTracker": trackers.FlagTracker,
    "GRASTA": trackers.GRASTA,
    "GREAT": trackers.GREAT,
    "GROUSE": trackers.GROUSE,
    "GeRoST": trackers.GeRoST,
    "ReProCS": trackers.ReProCS,
    "TrackerWindow": TrackerWindow,
}
_NAMES = {kind: name for name, kind in CLASSES.items()}
Model = TypeVar("Model")


def write(model: object, path: str | os.PathLike[str]) -> None:
    """Write `model` beside `path`, then move it there, so that a crash leaves the old file."""
    arrays: dict[str, Any] = {}
    state = {name: _encode(value, arrays) for name, value in vars(model).items()}
    header = json.dumps(
        {"format": FORMAT, "version": VERSION, "sha256": _digest(state, arrays), "model": state}
    )
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {target}: it must be a file in an existing folder."
        )
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            np.savez_compressed(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], kind: type[Model]) -> Model:
    """Return the model in the file at `path`."""
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                entries = cast(zipfile.ZipFile, archive.zip).infolist()
                if sum(entry.file_size for entry in entries) > MOST_BYTES:
                    raise ValueError("it unpacks to more than any model")
                header = json.loads(archive["header"].tobytes())
                if header["format"] != FORMAT:
                    raise ValueError("it has another format")
                if not header["version"] > VERSION:
                    arrays = {name: archive[name] for name in archive.files if name != "header"}
                    # Kernels do not check bounds, so an edited array must not reach them.
                    if header["sha256"] != _digest(header["model"], arrays):
                        raise ValueError("its checksum is wrong")
                    return _build(kind, header["model"], arrays)
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is not a model saved by ltvid, or is truncated or damaged ({error})."
            ) from None
    raise ValueError(
        f"{path} was saved in format {header['version']} by a newer ltvid; this one reads up to "
        f"format {VERSION}. Upgrade ltvid to open it."
    )


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(AttributeError, KeyError, TypeError, ValueError),
)


def _digest(state: dict[str, Any], arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(state).encode())
    for name, values in arrays.items():
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode() + values.tobytes())
    return digest.hexdigest()


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return {"float": value.hex()}
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = value
        return {"array": name}
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return {kind: [_encode(entry, arrays) for entry in value]}
    if isinstance(value, dict):
        return {"dict": {name: _encode(entry, arrays) for name, entry in value.items()}}
    if type(value) not in _NAMES:
        raise TypeError(
            f"The model holds a {type(value).__name__} of your own, as its tracker or a tracker's "
            "radius, and a saved file holds no code. Use a built-in one, or pickle the model."
        )
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        fields = vars(value)
    return {"class": _NAMES[type(value)], **_encode(fields, arrays)}


def _decode(entry: Any, arrays: dict[str, Any]) -> Any:
    match entry:
        case {"class": name, "dict": fields}:
            return _build(CLASSES[name], fields, arrays)
        case {"dict": fields}:
            return {name: _decode(value, arrays) for name, value in fields.items()}
        case {"float": text}:
            return float.fromhex(text)
        case {"array": name}:
            return arrays[name]
        case {"list": entries}:
            return [_decode(value, arrays) for value in entries]
        case {"tuple": entries}:
            return tuple(_decode(value, arrays) for value in entries)
    return entry


def _build(kind: type[Model], fields: dict[str, Any], arrays: dict[str, Any]) -> Model:
    built = kind.__new__(kind)
    for name, entry in fields.items():
        object.__setattr__(built, name, _decode(entry, arrays))
    return built
