import copy
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from ltvid import Separator, separate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPE = (40, 56)


def texture(seed):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 1.5)
    return 100 + 20 * smooth / smooth.std()


def clip(length=60, noise=1.0, ground=None, seed=0):
    """A bright box that circles over a ground from the first frame on, and where it is."""
    truth = np.zeros((length, *SHAPE), dtype=bool)
    truth[:, 12:22, :8] = True
    truth = np.array([np.roll(box, 2 * time, axis=1) for time, box in enumerate(truth)])
    frames = np.where(truth, 220.0, texture(seed) if ground is None else ground)
    return frames + noise * np.random.default_rng(seed).normal(size=frames.shape), truth


def masks(frames, **options):
    return np.array([result.mask for result in Separator(**options).run(frames)])


def f1(found, truth):
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


@pytest.mark.parametrize("noise", [0, 0.01, 1, 8])
def test_objects_are_found_from_the_first_frame_at_any_noise(noise):
    frames, truth = clip(noise=noise)
    result = separate(frames)
    assert f1(result["mask"].values[:5], truth[:5]) > 0.97
    assert f1(result["mask"].values, truth) > 0.97
    hidden = (result["background"].values - texture(0))[truth]
    assert np.sqrt(np.mean(hidden**2)) < noise + 0.01


def test_the_result_is_labelled_and_adds_up_to_the_frames():
    frames = clip(12)[0]
    before = frames.copy()
    result = separate(frames, threshold=6)
    assert all(result[name].dims == ("time", "row", "column") for name in result)
    assert result["mask"].dtype == bool
    assert result.attrs == {"memory": 100, "threshold": 6.0}
    np.testing.assert_allclose(result["background"] + result["foreground"], frames)
    np.testing.assert_array_equal(frames, before)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9), (-1 / 255, 1)])
def test_units_do_not_matter(scale, offset):
    frames = clip()[0]
    plain, scaled = separate(frames), separate(scale * frames + offset)
    assert f1(scaled["mask"].values, plain["mask"].values) > 0.999
    np.testing.assert_allclose(scaled["foreground"] / scale, plain["foreground"], atol=0.5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frames: frames.astype(np.uint8),
        lambda frames: (200 * frames).astype(np.uint16),
        lambda frames: frames.astype(np.int64) - 128,
        lambda frames: frames.astype(np.float16),
        lambda frames: frames > 200,
        lambda frames: frames.tolist(),
        lambda frames: frames[..., None],
        lambda frames: np.stack([frames] * 3 + [np.full_like(frames, 255)], axis=-1),
        np.asfortranarray,
        xr.DataArray,
        iter,
    ],
)
def test_frames_come_in_any_form(convert):
    frames, truth = clip(30)
    assert f1(separate(convert(frames))["mask"].values, truth) > 0.97


def test_colour_finds_what_grey_cannot():
    truth = clip(30)[1]
    frames = texture(0)[..., None] + np.random.default_rng(0).normal(size=(*truth.shape, 3))
    frames[truth] += [58.7, -29.9, 0]
    colour, grey = separate(frames), separate(frames, grey=True)
    assert colour["background"].dims == ("time", "row", "column", "channel")
    assert f1(colour["mask"].values, truth) > 0.97
    assert grey["background"].shape == truth.shape
    assert not grey["mask"].any()


@pytest.mark.parametrize("noise", [0, 0.3, 5])
@pytest.mark.parametrize("ground", [0.0, 128.0, texture(0)], ids=["black", "flat", "textured"])
def test_an_empty_scene_gives_empty_masks(ground, noise):
    frames = ground + noise * np.random.default_rng(0).normal(size=(60, *SHAPE))
    assert not masks(frames.round().astype(int)).any()


@pytest.mark.parametrize("unit", [1, 1 / 255])
def test_the_jumps_of_a_codec_are_no_objects(unit):
    frames = np.tile((2.5 * texture(0) - 125).clip(0, 248).astype(np.uint8), (40, 1, 1))
    frames[30:, 8:24, 16:32] += 7
    assert not masks(unit * frames, memory=25).any()


def test_the_threshold_is_in_deviations_of_the_noise():
    truth = clip()[1]
    frames = texture(0) + 3 * (np.random.default_rng(0).normal(size=truth.shape) + 8 * truth)
    assert f1(masks(frames), truth) > 0.95
    assert not masks(frames, threshold=14).any()


def test_a_ground_hidden_most_of_the_time_is_recovered():
    rng = np.random.default_rng(0)
    frames = texture(0) + rng.normal(size=(25, *SHAPE))
    frames[:14, 10:20, 10:20] = rng.uniform(150, 255, (14, 1, 1))
    assert np.abs(separate(frames)["background"][0] - texture(0)).max() < 4


def test_a_change_of_light_never_seen_before_is_no_object():
    frames, truth = clip(80)
    frames[50:] = 12 * np.sqrt(frames[50:]) - 50
    assert f1(masks(frames, memory=25)[50:], truth[50:]) > 0.95


def test_the_subspace_follows_a_pattern_that_turns():
    """The waves at the end are orthogonal to those at the start."""
    time = np.arange(300)[:, None, None]
    row, column = np.indices(SHAPE)
    turn = np.pi / 2 * time / 300
    waves = np.cos(turn) * np.sin(row) + np.sin(turn) * np.sin(column)
    ground = texture(0) + 15 * waves * np.sin(1.1 * time)
    frames, truth = clip(300, ground=ground)
    result = separate(frames, memory=25)
    assert np.std(result["background"].values[-30:] - ground[-30:]) < 1.2  # The waves' is 7.5.
    assert f1(result["mask"].values, truth) > 0.97


def test_an_object_at_rest_joins_the_background_and_its_ghost_goes_sooner():
    frames = np.random.default_rng(0).normal(size=(200, *SHAPE)) + texture(0)
    frames[60:140, 10:20, 10:20] = 220
    marked = masks(frames, memory=50)[:, 15, 15]
    assert marked[60:105].all()
    assert not marked[120:140].any()
    assert not marked[152:].any()


@pytest.mark.parametrize("start", [3, 30, 55])
@pytest.mark.parametrize("before", [0.0, texture(1)], ids=["black", "other scene"])
def test_it_recovers_from_a_cut(before, start):
    frames, truth = clip(start + 40)
    frames[:start] = before
    assert f1(masks(frames, memory=50)[start + 10 :], truth[start + 10 :]) > 0.95


@pytest.mark.parametrize("at", [0, 30])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e9, 1e300, 0])
def test_a_corrupt_frame_leaves_no_trace(value, at):
    frames, truth = clip(45)
    frames[at] = value * np.random.default_rng(0).uniform(0.1, 1, SHAPE)
    result = separate(frames, memory=25)
    others = np.arange(len(frames)) != at
    assert np.isfinite(result["background"]).all()
    assert f1(result["mask"].values[others], truth[others]) > 0.97


def test_missing_pixels_are_filled_and_not_marked():
    frames, truth = clip()
    missing = (np.random.default_rng(0).random(frames.shape) < 0.1) & ~truth
    result = separate(np.ma.masked_array(frames, missing))
    np.testing.assert_array_equal(result["foreground"].isnull(), missing)
    assert np.std((result["background"].values - texture(0))[missing]) < 1
    assert f1(result["mask"].values, truth) > 0.97


@pytest.mark.parametrize("seed", range(16))
def test_odd_little_videos_give_finite_backgrounds(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 40), *rng.integers(5, 12, 2), *[(), (1,), (2,), (3,)][seed % 4])
    frames = rng.choice([0, 1, 7.5, np.nan], shape, p=rng.dirichlet([0.3] * 4))
    assert np.isfinite(separate(frames, memory=25)["background"]).all()
    separator = Separator(memory=25)
    assert all(np.isfinite(separator.update(frame).background).all() for frame in frames)


def test_update_needs_no_later_frame_and_keeps_no_array():
    frames, truth = clip(70)
    separator, buffer, found = Separator(memory=40), np.empty(SHAPE), []
    for frame in frames:
        buffer[:] = frame
        result = separator.update(buffer)
        found.append(result.mask.copy())
        for part in result:
            part[:] = 0
    assert not found[0].any()
    assert f1(np.array(found)[16:], truth[16:]) > 0.97


def test_a_stream_goes_on_across_calls_copies_and_refused_frames():
    frames = clip()[0]
    whole = separate(frames, memory=25)["background"].values
    separator = Separator(memory=25)
    list(separator.run(frames[:40]))
    with pytest.raises(ValueError, match=r"\(56, 40\), but the first had \(40, 56\)"):
        separator.update(frames[0].T)
    for twin in copy.deepcopy(separator), pickle.loads(pickle.dumps(separator)), separator:
        rest = [twin.update(frame).background for frame in frames[40:]]
        np.testing.assert_array_equal(rest, whole[40:])


@pytest.mark.parametrize("method", ["run", "update"])
def test_memory_is_flat_on_an_endless_stream(method):
    separator, frames = Separator(memory=40), itertools.cycle(clip(28)[0])
    results = separator.run(frames) if method == "run" else map(separator.update, frames)
    next(results)
    tracemalloc.start()
    try:
        used = [
            min(tracemalloc.get_traced_memory()[0] for _ in itertools.islice(results, 60))
            for _ in range(3)
        ]
    finally:
        tracemalloc.stop()
    assert used[2] - used[1] < 50_000  # The masks alone of 60 frames take 134,000 bytes.


@pytest.mark.parametrize(
    ("frames", "options", "error", "message"),
    [
        (np.zeros(SHAPE), {}, ValueError, "time is the first axis"),
        (np.zeros((*SHAPE, 3)), {}, ValueError, "time is the first axis"),
        (np.zeros((9, 3, *SHAPE)), {}, ValueError, r"\(row, column, channel\)"),
        (np.zeros((9, *SHAPE), complex), {}, ValueError, "real numbers"),
        (["a.png", "b.png"], {}, ValueError, "real numbers"),
        ([], {}, ValueError, "empty"),
        (0, {}, TypeError, "iterable of frames"),
        ([], {"memory": 3}, ValueError, "at least 25"),
        ([], {"threshold": np.nan}, ValueError, "threshold"),
        (np.broadcast_to(0.0, (10**7, *SHAPE)), {}, ValueError, "GB.*Stream it"),
    ],
)
def test_bad_input_is_explained(frames, options, error, message):
    with pytest.raises(error, match=message):
        separate(frames, **options)
