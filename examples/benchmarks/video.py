"""Foreground masks and speed beside OpenCV's MOG2, on simulated scenes and on labelled videos.

A labelled video is a folder in the layout of changedetection.net: frames in*.jpg and masks
gt*.png, side by side or in the subfolders input and groundtruth.
"""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
from common import print_table
from scipy import ndimage
from threadpoolctl import threadpool_limits

from ltvid import Separator

SKIPPED = 50  # Frames left unscored, while the causal methods settle.
MOVING, SHADOW = 255, 50  # Labels up to SHADOW are background; others but MOVING are not judged.
SCENES = [
    "steady",
    "heavy noise",
    "faint objects",
    "dense traffic",
    "compressed",
    "light switch",
    "flicker",
    "moving shade",
    "rippling water",
    "shaking camera",
    "car drives off",
    "black lead-in",
    "cut",
]


def mog2(frames):
    model = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
    return [model.apply(frame) > 0 for frame in frames]


def reading_ahead(frames):
    return [result.mask for result in Separator().run(frames)]


def frame_by_frame(frames):
    separator = Separator()
    return [separator.update(frame).mask for frame in frames]


METHODS = {"MOG2": mog2, "run": reading_ahead, "update": frame_by_frame}


def f1(masks, labels):
    """The F1 score over all judged pixels, after a 3×3 median filter."""
    marked = np.array([cv2.medianBlur(mask.astype(np.uint8), 3) > 0 for mask in masks[SKIPPED:]])
    moving, still = labels[SKIPPED:] == MOVING, labels[SKIPPED:] <= SHADOW
    hits = np.sum(marked & moving)
    return float(2 * hits / (hits + np.sum(marked & still) + np.sum(moving)))


def simulate(scene, seed, length, shape=(120, 160)):
    """Grey frames of textured ellipses that cross a textured ground, and their labels."""
    rng = np.random.default_rng(seed)
    row, column = np.indices(shape)

    def texture(*widths):
        layers = [ndimage.gaussian_filter(rng.normal(size=shape), width) for width in widths]
        return sum(layer / layer.std() for layer in layers) / np.sqrt(len(widths))

    ground, other, paint = 120 + 30 * texture(1, 8), 120 + 30 * texture(1, 8), 12 * texture(2)
    count = 30 if scene == "dense traffic" else 4
    starts, radii = rng.uniform(0, shape, (count, 2)), rng.uniform(6, 14, (count, 2))
    speeds = rng.uniform([0, 0.5], [0.5, 2.5], (count, 2)) * rng.choice([-1, 1], (count, 2))
    shades = rng.uniform(20, 220, count)
    frames, labels = np.zeros((2, length, *shape), dtype=np.uint8)
    for t in range(length):
        image = (other if scene == "cut" and t >= length // 2 else ground).copy()
        if scene == "rippling water":
            image += 25 * (row > shape[0] / 2) * np.sin(row / 2 + column / 9 + 0.7 * t)
        clocks = np.full(count, t)
        if scene == "car drives off":
            clocks[:2] = max(t - length // 2, 0)
        places = (starts + clocks[:, None] * speeds) % shape
        for (down, across), radius, shade, clock in zip(places, radii, shades, clocks, strict=True):
            inside = np.hypot((row - down) / radius[0], (column - across) / radius[1]) < 1
            body = shade + np.roll(paint, (int(down), int(across)), axis=(0, 1))
            image[inside] = (ground + 12 if scene == "faint objects" else body)[inside]
            labels[t][inside] = MOVING if clock else 170
        if scene == "shaking camera":
            image = ndimage.shift(image, rng.normal(0, 0.7, 2), order=1, mode="nearest")
        image *= {
            "light switch": 0.6 if t >= 0.6 * length else 1.0,
            "flicker": 1 + 0.15 * np.sin(1.3 * t),
            "moving shade": 1 - 0.2 * (1 + np.sin(column / 50 - t / 25)),
        }.get(scene, 1.0)
        image += rng.normal(0, 10 if scene == "heavy noise" else 2, shape)
        frames[t] = image.round().clip(0, 255)
        if scene == "compressed":
            packed = cv2.imencode(".jpg", frames[t], [cv2.IMWRITE_JPEG_QUALITY, 30])[1]
            frames[t] = cv2.imdecode(packed, cv2.IMREAD_GRAYSCALE)
        if scene == "black lead-in" and t < length // 4:
            frames[t] = labels[t] = 0
    return frames, labels


def labelled(folder):
    """A labelled video in three forms, each as (frames, labels)."""
    colour = np.array([cv2.imread(str(file)) for file in sorted(folder.rglob("in*.jpg"))])
    labels = np.array([cv2.imread(str(file), 0) for file in sorted(folder.rglob("gt*.png"))])
    if len(colour) <= SKIPPED or len(colour) != len(labels):
        raise SystemExit(f"{folder} needs over {SKIPPED} frames in*.jpg, each with a mask gt*.png.")
    grey = np.array([cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) for frame in colour])
    small = labels[:, ::2, ::2]
    half = [cv2.resize(frame, small.shape[:0:-1], interpolation=cv2.INTER_AREA) for frame in grey]
    return {
        "grey, half size": (np.array(half), small),
        "grey": (grey, labels),
        "colour": (colour, labels),
    }


def rates(frames, rounds):
    """Each method's frames per second of processor time, start included. They take turns."""
    seconds = {name: [] for name in METHODS}
    for _ in range(rounds):
        for name, method in METHODS.items():
            began = time.process_time()
            method(frames)
            seconds[name].append(time.process_time() - began)
    return [len(frames) / float(np.median(taken)) for taken in seconds.values()]


def scores(frames, labels):
    return [f1(method(frames), labels) for method in METHODS.values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="*", type=Path, help="folders of labelled videos")
    parser.add_argument("--quick", action="store_true", help="two short scenes, one seed")
    options = parser.parse_args()
    scenes, seeds, length = (SCENES[:2], 1, 60) if options.quick else (SCENES, 3, 240)

    rows = [
        [scene, *np.mean([scores(*simulate(scene, seed, length)) for seed in range(seeds)], axis=0)]
        for scene in scenes
    ]
    print_table(["Scene", *METHODS], rows, f"F1 on simulated scenes, mean of {seeds} seed(s)")

    videos = {
        f"{folder.name}, {form}": video
        for folder in options.videos
        for form, video in labelled(folder).items()
    } or {"steady": simulate("steady", 0, length, shape=(240, 320))}
    print_table(["Video", *METHODS], [[name, *scores(*v)] for name, v in videos.items()], "F1")
    rows = []
    for name, (frames, _) in videos.items():
        speeds = rates(frames, rounds=1 if options.quick else 5)
        size = f"{frames.shape[2]}×{frames.shape[1]}"
        rows.append([name, size, *map(round, speeds), speeds[1] / speeds[0]])
    print_table(["Video", "Size", *METHODS, "run / MOG2"], rows, "Frames per second, one thread")


if __name__ == "__main__":
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        main()
