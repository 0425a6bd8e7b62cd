import sys

import cv2
import numpy as np
import pytest

from ltvid import separate, separate_to_folder


@pytest.fixture
def frames():
    """A red box that crosses a blue ground."""
    frames = np.random.default_rng(0).integers(0, 4, (24, 32, 64, 3), dtype=np.uint8)
    frames += np.array([40, 90, 160], dtype=np.uint8)
    for time, frame in enumerate(frames):
        frame[8:16, 2 * time : 2 * time + 8] = [250, 10, 10]
    return frames


def save(folder, images, name="frame{}.png"):
    folder.mkdir(exist_ok=True)
    for index, image in enumerate(images):
        file = folder / name.format(index)
        stored = image[..., ::-1] if image.ndim == 3 else image
        file.write_bytes(cv2.imencode(file.suffix, stored)[1].tobytes())
    return folder


def film(path, frames, codec="MJPG"):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*codec), 10, frames.shape[2:0:-1])
    for frame in frames:
        writer.write(frame[..., ::-1])
    writer.release()
    return path


def read(source):
    result = separate(source)
    return (result["background"] + result["foreground"]).values.round()


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("kind", ["colour", "grey", "16 bits"])
def test_a_folder_is_read_exactly_and_in_numeric_order(tmp_path, frames, kind):
    grey = frames[..., 0]
    images = {"colour": frames, "grey": grey, "16 bits": grey * np.uint16(250)}[kind]
    folder = save(tmp_path / "Straße [1]", images, "Bild {}.PNG")
    (folder / "._Bild 1.PNG").write_text("resource fork")
    (folder / "notes.txt").write_text("notes")
    np.testing.assert_array_equal(read(folder), images)


def test_names_without_numbers_are_read_in_alphabetical_order(tmp_path, frames):
    for letter, frame in zip("abc", frames, strict=False):
        save(tmp_path, [frame], f"{letter}.png")
    np.testing.assert_array_equal(read(tmp_path), frames[:3])


def test_masks_and_strays_beside_the_frames_are_left_out(tmp_path, frames):
    save(tmp_path, frames, "in{}.png")
    save(tmp_path, (frames[..., 0] == 250) * np.uint8(255), "gt{}.png")
    save(tmp_path, frames[:1], "ROI.bmp")
    with pytest.warns(UserWarning, match=r"24 frames in\*.png.*25 other"):
        np.testing.assert_array_equal(read(tmp_path), frames)


def test_two_videos_in_a_folder_need_a_pattern(tmp_path, frames):
    save(tmp_path, frames, "left{}.png")
    save(tmp_path, frames[::-1], "right{}.png")
    with pytest.raises(ValueError, match=r"several series.*left\*.png, right\*.png"):
        separate(tmp_path)
    np.testing.assert_array_equal(read(tmp_path / "right*.png"), frames[::-1])


@pytest.mark.parametrize(("name", "codec"), [("clip.avi", "MJPG"), ("my clip.MP4", "mp4v")])
def test_a_video_file_is_read_as_red_green_blue(tmp_path, frames, name, codec):
    result = separate(str(film(tmp_path / name, frames, codec)))
    assert result.attrs["frame_rate"] == 10
    np.testing.assert_allclose(result["background"].mean(axis=(0, 1, 2)), [41, 91, 161], atol=6)
    assert result["mask"].values[frames[..., 0] == 250].mean() > 0.95


def test_a_truncated_video_gives_what_is_there_and_says_so(tmp_path, frames):
    path = film(tmp_path / "clip.avi", np.tile(frames, (4, 1, 1, 1)))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.warns(UserWarning, match="declares 96 frames"):
        assert 20 < separate(path).sizes["time"] < 60


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.avi", b""), ("a.mp4", b"not a film"), ("a.txt", b"1 2\n" * 5000), ("a.csv", b"1,2\n")],
    ids=["empty", "junk", "text", "table"],
)
def test_other_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match="not a video"):
        separate(tmp_path / name)


def test_faults_in_a_folder_name_the_file(tmp_path, frames):
    with pytest.raises(FileNotFoundError, match="absent"):
        separate(tmp_path / "absent")
    with pytest.raises(ValueError, match="no images"):
        separate(tmp_path)
    save(tmp_path, frames)
    with pytest.raises(ValueError, match="single image"):
        separate(tmp_path / "frame0.png")
    save(tmp_path, [frames[0, :20]], "frame7.png")
    with pytest.raises(ValueError, match=r"frame7.png has shape \(20, 64, 3\)"):
        separate(tmp_path)
    (tmp_path / "frame3.png").write_bytes(b"")
    with pytest.raises(ValueError, match=r"frame3\.png is not an image"):
        separate(tmp_path)


def test_only_files_need_opencv(tmp_path, frames, monkeypatch):
    save(tmp_path, frames)
    monkeypatch.setitem(sys.modules, "cv2", None)
    assert separate(frames)["mask"].any()
    with pytest.raises(ImportError, match="extra 'video'"):
        separate(tmp_path)


def test_the_pictures_are_those_of_separate(tmp_path, frames):
    out = tmp_path / "new" / "out"
    assert separate_to_folder(frames, out) == 24
    result = separate(frames)
    background, foreground, mask = (
        np.array([cv2.imread(str(file))[..., ::-1] for file in sorted((out / name).iterdir())])
        for name in ("background", "foreground", "mask")
    )
    np.testing.assert_allclose(background, result["background"], atol=0.51)
    np.testing.assert_array_equal(mask[..., 0], 255 * result["mask"])
    np.testing.assert_array_equal(foreground, np.where(mask, frames, 128))
    assert cv2.VideoCapture(str(out / "separation.avi")).get(cv2.CAP_PROP_FRAME_COUNT) == 24
    assert cv2.imread(str(out / "overview.png")).std() > 20


def test_other_units_are_stretched_to_be_seen(tmp_path, frames):
    faint = 1e-3 * frames[..., 0]
    faint[3, 0, 0] = np.nan
    separate_to_folder(faint, tmp_path)
    assert cv2.imread(str(tmp_path / "foreground/000003.png"), 0)[12, 10] == 255
    assert cv2.imread(str(tmp_path / "background/000003.png"), 0).max() < 10


def test_nothing_is_overwritten_unasked_or_for_bad_input(tmp_path, frames):
    separate_to_folder(frames, tmp_path)
    (tmp_path / "mask/mine.png").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite"):
        separate_to_folder(frames, tmp_path)
    for source in tmp_path / "background", tmp_path / "separation.avi":
        with pytest.raises(ValueError, match="replace the input"):
            separate_to_folder(source, tmp_path, overwrite=True)
    with pytest.raises(ValueError, match="the first had"):
        separate_to_folder([frames[0], frames[1, :9]], tmp_path, overwrite=True)
    with pytest.raises(ValueError, match="empty"):
        separate_to_folder([], tmp_path, overwrite=True)
    with pytest.raises(NotADirectoryError, match="needs a folder"):
        separate_to_folder(frames, tmp_path / "overview.png")
    assert contents(tmp_path) == before

    separate_to_folder(frames[:2], tmp_path, overwrite=True)
    names = sorted(file.name for file in (tmp_path / "mask").iterdir())
    assert names == ["000000.png", "000001.png", "mine.png"]
