"""What every built-in tracker promises."""

import copy
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ltvid
from ltvid import chordal_distance
from ltvid.plants import LinearPlant
from ltvid.trackers import NAMES, build
from tests.trackers.streams import near, skew, stream, subspace

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=NAMES)
def name(request):
    return request.param


@pytest.fixture(params=[(12, 3), (40, 3)], ids=["short vectors", "long vectors"])
def scene(request, name):
    """A generator, the true basis, and a tracker with a window of 24 that starts near it."""
    rng = np.random.default_rng(0)
    truth = subspace(rng, *request.param)
    return rng, truth, build(name, near(rng, truth, 0.3), 24)


def test_protocol(scene):
    rng, truth, tracker = scene
    assert isinstance(tracker, ltvid.Tracker)
    assert tracker.update(list(truth[:, 0])) is None
    assert tracker.run(stream(rng, truth, 5)) is None
    assert tracker.samples == 6
    assert tracker.basis.shape == truth.shape


def test_fits_exact_data(scene):
    rng, truth, tracker = scene
    tracker.run(stream(rng, truth, 1200))
    assert chordal_distance(tracker.basis, truth) < 1e-7
    assert skew(tracker.basis) < 1e-11


def test_follows_a_jump_under_noise(scene):
    rng, truth, tracker = scene
    tracker.run(stream(rng, truth, 200, noise=0.001))
    moved = subspace(rng, *truth.shape)
    tracker.run(stream(rng, moved, 600, noise=0.001))
    assert chordal_distance(tracker.basis, moved) < 0.02


def test_learns_through_gaps(scene):
    rng, truth, tracker = scene
    columns = stream(rng, truth, 700)
    columns[rng.random(columns.shape) < 0.2] = np.nan
    columns[0, ::50] = np.inf
    tracker.run(columns)
    assert chordal_distance(tracker.basis, truth) < 1e-4


def test_vectors_that_say_nothing_change_nothing(scene):
    rng, truth, tracker = scene
    tracker.run(stream(rng, truth, 50, noise=0.1))
    twin, size = copy.deepcopy(tracker), len(truth)
    sparse = np.where(np.arange(size) < 3, 1.0, np.nan)
    for vector in [np.zeros(size), np.full(size, np.nan), np.full(size, 1e-300), sparse] * 20:
        tracker.update(vector)
    columns = stream(rng, truth, 20, noise=0.1)
    tracker.run(columns)
    twin.run(columns)
    assert_array_equal(tracker.basis, twin.basis)


@pytest.mark.parametrize("spike", [1e9, 1e50, 1e308])
def test_a_huge_sample_does_no_lasting_harm(scene, spike):
    rng, truth, tracker = scene
    columns = stream(rng, truth, 900)
    columns[1, 100] = spike
    tracker.run(columns)
    assert chordal_distance(tracker.basis, truth) < 1e-5
    assert skew(tracker.basis) < 1e-11


def test_a_steady_vector_keeps_what_was_learned(name):
    rng = np.random.default_rng(1)
    truth = subspace(rng, 12, 4)
    tracker = build(name, truth, 24)
    tracker.run(stream(rng, truth, 50))
    tracker.run(np.tile(stream(rng, truth, 1), 500))
    assert chordal_distance(tracker.basis, truth) < 1e-9


@pytest.mark.parametrize("scale", [2.0**-100, 2.0**100])
def test_units_do_not_matter(scene, scale):
    rng, truth, tracker = scene
    twin, columns = copy.deepcopy(tracker), stream(rng, truth, 80, noise=0.05)
    columns[2, ::7] = np.nan
    tracker.run(columns)
    twin.run(scale * columns)
    assert chordal_distance(tracker.basis, twin.basis) < 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_any_size_and_any_stream_leave_an_orthonormal_basis(name, seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 9))
    rank = int(rng.integers(1, size + 1))
    tracker = build(name, np.eye(size, rank), int(rng.integers(1, 12)))
    for _ in range(120):
        vector = rng.integers(-1, 2, size) * 10.0 ** rng.choice([-55, -9, 0, 0, 0, 0, 9, 55])
        vector[rng.random(size) < 0.1] = np.nan
        tracker.update(vector)
        assert skew(tracker.basis) < 1e-11


def rebuilt(value):
    """Copy an object through `vars` alone, as saving and loading does."""
    if isinstance(value, np.ndarray):
        assert value.dtype in (np.float64, np.int64)
        return value.copy()
    if value is None or type(value) in (bool, int, float, str):
        return value
    assert type(value).__module__.startswith("ltvid.")
    twin = type(value).__new__(type(value))
    vars(twin).update({key: rebuilt(entry) for key, entry in vars(value).items()})
    return twin


@pytest.mark.parametrize("clone", [rebuilt, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_continues_bit_for_bit(scene, clone):
    rng, truth, tracker = scene
    columns = stream(rng, truth, 100, noise=0.1)
    columns[3, ::9] = np.nan
    tracker.run(columns[:, :41])
    twin = clone(tracker)
    tracker.run(columns[:, 41:])
    for vector in columns.T[41:]:
        twin.update(vector)
    assert_array_equal(tracker.basis, twin.basis)


SAVED = {
    "gerost": "_iterations _noise_cap _nominal_dim _radius_rule _step_size _window "
    "cost multiplier radius",
    "great": "_iterations _step_size _window",
    "grouse": "_step_size",
    "grasta": "_angle _iterations _last_dual _last_weights _step_size _tolerance _usual _votes",
    "reprocs": "_residuals _threshold _usual _window",
    "flag": "_dimensions _iterations _weights _window",
}


def test_the_attributes_are_those_in_saved_files(name):
    tracker = build(name, np.eye(5, 2), 10)
    tracker.run(np.random.default_rng(0).normal(size=(5, 30)))
    assert set(vars(tracker)) == {"_basis", "samples", *SAVED[name].split()}
    if "_window" in SAVED[name]:
        assert set(vars(tracker._window)) == {"rows", "moment", "count", "peak"}


def test_the_identifier_follows_a_changed_plant_through_it(name):
    """The plant changes after the start, so that only tracking can make the forecast exact."""
    before, after = (LinearPlant([[pole]], [[1]], [[1]], dt=1, seed=0) for pole in (0.5, -0.2))
    options = {"past": 2, "order": 1, "memory": 30, "predictor": "pseudo-inverse"}
    model = ltvid.Identifier(1, 1, 2, tracker=name, refine=False, guard=False, **options)
    model.fit(before.simulate(150))
    model.restart()
    model.fit(after.simulate(700))
    future = after.simulate(2)
    assert model.predict(future.inputs).outputs == pytest.approx(future.outputs, abs=1e-3)


def test_the_callers_arrays_are_neither_changed_nor_kept(name):
    rng = np.random.default_rng(2)
    start, columns = subspace(rng, 12, 3), rng.normal(size=(60, 12))
    columns[::5, 0] = 100.0
    tracker, twin = build(name, start, 10), build(name, start.copy(), 10)
    start[:] = 0
    for vector in columns:
        given = vector.copy()
        tracker.update(given)
        assert_array_equal(given, vector)
        given[:] = tracker.basis[:, 0] = np.nan
    twin.run(columns.T)
    assert_array_equal(tracker.basis, twin.basis)


def test_bad_input_is_refused_and_changes_nothing(scene):
    _, truth, tracker = scene
    before, size = pickle.dumps(tracker), len(truth)
    with pytest.raises(ValueError, match=f"needs {size} value"):
        tracker.update(np.ones(size + 1))
    with pytest.raises(ValueError, match="real numbers"):
        tracker.update(np.ones(size) * 1j)
    with pytest.raises(ValueError, match="transpose"):
        tracker.run(np.ones((50, size)))
    assert pickle.dumps(tracker) == before


@pytest.mark.parametrize(
    ("basis", "message"),
    [(np.eye(2, 5), "1 <= k <= n"), (np.ones((5, 2)), "dependent"), ([np.nan, 1], "finite")],
)
def test_bad_bases_are_refused(name, basis, message):
    with pytest.raises(ValueError, match=message):
        type(build(name, np.eye(3, 2), 10))(basis)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="Did you mean 'gerost'"):
        build("geroost", np.eye(3, 2), 10)


def test_long_vectors_need_no_square_matrix(name):
    rng = np.random.default_rng(3)
    truth = subspace(rng, 100_000, 2)
    columns, tracker = stream(rng, truth, 8), build(name, truth, 6)
    tracemalloc.start()
    tracker.run(columns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * columns.nbytes
    assert chordal_distance(tracker.basis, truth) < 1e-9


COMPILES_NOTHING = """
import sys, numpy as np
from ltvid.trackers import build

kernels = [k for name, module in sys.modules.items() if name.startswith("ltvid.trackers")
           for k in vars(module).values() if hasattr(k, "overloads")]
trackers = [build(sys.argv[1], np.eye(size, 2), 8) for size in (6, 30)]
before = [len(kernel.overloads) for kernel in kernels]
for tracker in trackers:
    columns = np.random.default_rng(0).integers(-9, 9, (len(tracker.basis), 40))
    tracker.run(columns)
    tracker.run(np.where(columns > 7, np.nan, columns))
assert before == [len(kernel.overloads) for kernel in kernels]
"""


def test_updates_compile_nothing(name):
    subprocess.run([sys.executable, "-c", COMPILES_NOTHING, name], check=True)
