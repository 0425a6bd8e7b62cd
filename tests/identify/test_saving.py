import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import ltvid
from ltvid.plants import SensorFault, random_plant
from tests.identify.helpers import PLAIN, feed, fitted, forecasts, model_for, spring

SAVED = Path(__file__).with_name("saved")


def reloaded(model, folder):
    model.save(folder / "model.npz")
    return ltvid.load(folder / "model.npz")


@pytest.mark.parametrize("stop", [0, 40, 110, 215])
@pytest.mark.parametrize(
    "options",
    [{}, {**PLAIN, "predictor": "pseudo-inverse"}]
    + [{**PLAIN, "tracker": name} for name in ltvid.trackers.NAMES[1:]],
    ids=str,
)
def test_a_loaded_model_continues_bit_for_bit(tmp_path, options, stop):
    data = random_plant(3, 1, 2, noise=0.05, seed=0).simulate(330)
    data = SensorFault("burst", 200, size=3, seed=0).apply(data)
    model = model_for(data, **options)
    if stop:
        feed(model, data[:stop])
    twins = [reloaded(model, tmp_path)]
    if not options:
        twins += [copy.copy(model), pickle.loads(pickle.dumps(model))]
    expected, _ = forecasts(model, data[stop:])
    for twin in twins:
        assert np.array_equal(forecasts(twin, data[stop:])[0], expected, equal_nan=True)
        assert (twin.settings, twin.samples) == (model.settings, model.samples)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.npz")), ids=lambda path: path.name)
def test_files_of_every_release_still_open(path):
    # What came next: force, position, and the saving release's forecast of all of it.
    force, position, forecast = np.loadtxt(path.with_suffix(".txt")).T
    model = ltvid.load(path)
    assert (model.input_names, model.output_names, model.dt) == (("force",), ("position",), 0.1)
    assert model.samples == 300
    assert model.predict(force).outputs[0] == pytest.approx(forecast, abs=1e-8)
    steps = feed(model, ltvid.Trajectory(force, position))
    assert np.std([step.innovation for step in steps]) < 0.04


def test_there_are_files_of_the_present_format():
    assert list(SAVED.glob(f"format-{ltvid.identify._saving.VERSION}-*.npz"))


def rewritten(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (lambda path: path.write_bytes(b""), "not a model"),
        (lambda path: path.write_text("time,u,y\n"), "not a model"),
        (lambda path: path.write_bytes(pickle.dumps({})), "not a model"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"\x07", b"\x08")), "damaged"),
        (lambda path: rewritten(path, lambda h, a: h.update(version=99)), "newer ltvid"),
        (lambda path: rewritten(path, lambda h, a: h.update(format="other")), "not a model"),
        (lambda path: rewritten(path, lambda h, a: a.pop("3")), "damaged"),
        (lambda path: rewritten(path, lambda h, a: a.update({"3": np.zeros(1)})), "damaged"),
        (lambda path: rewritten(path, lambda h, a: h["model"].pop("_engine")), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, damage, words):
    path = tmp_path / "model.npz"
    fitted(spring(120), **PLAIN).save(path)
    damage(path)
    with pytest.raises(ValueError, match=words):
        ltvid.load(path)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    model, path = fitted(spring(120), **PLAIN), tmp_path / "model.npz"
    model.save(path)
    before = path.read_bytes()

    def full(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez_compressed", full)
    with pytest.raises(OSError, match="No space"):
        model.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_code_is_not_saved(tmp_path):
    tracker = ltvid.GeRoST(np.eye(20, 12), radius=lambda tracker, vector: 0.1)
    with pytest.raises(TypeError, match="holds no code"):
        ltvid.Identifier(1, 1, tracker=tracker).save(tmp_path / "model.npz")
    with pytest.raises(FileNotFoundError, match="existing folder"):
        ltvid.Identifier(1, 1).save(tmp_path / "nowhere" / "model.npz")
