"""Photographs of any size, and masks of their known pixels."""

from functools import partial

import numpy as np
from PIL import Image, ImageDraw, ImageFont

RIM = 6


def photograph(shape, colour=False):
    """Return scikit-image's astronaut or camera between 0 and 1, mirrored out to `shape`."""
    import skimage.data

    image = skimage.data.astronaut() if colour else skimage.data.camera()
    image = image[: shape[0], : shape[1]]
    missing = [(0, shape[axis] - image.shape[axis]) for axis in (0, 1)]
    return np.pad(image, missing + [(0, 0)] * colour, "symmetric") / 255


def scattered(share, shape):
    return np.random.default_rng(0).random(shape) < share


def around_a_hole(side, shape):
    known = np.ones(shape, bool)
    top, left = ((n - side) // 2 for n in shape)
    known[top : top + side, left : left + side] = False
    return known


def around_text(shape):
    """Cover the image with lines of letters 28 pixels high."""
    sheet = Image.new("1", shape[::-1])
    line = "A few well-placed knots hold a signal, an image or a million at once. " * 8
    for number, top in enumerate(range(4, shape[0], 40)):
        words = line[7 * number % 70 :]
        ImageDraw.Draw(sheet).text((4, top), words, 1, ImageFont.load_default(28))
    return np.asarray(sheet) == 0


def around_scratches(shape):
    """Draw twenty straight scratches, from 1 to 5 pixels wide."""
    rng = np.random.default_rng(0)
    sheet = Image.new("1", shape[::-1])
    for _ in range(20):
        ends = rng.random((2, 2)) * shape[::-1]
        ImageDraw.Draw(sheet).line(ends.ravel().tolist(), 1, int(rng.integers(1, 6)))
    return np.asarray(sheet) == 0


KNOWN = {
    "5% known": partial(scattered, 0.05),
    "0.1% known": partial(scattered, 0.001),
    "a hole of 300²": partial(around_a_hole, 300),
    "a hole of 500²": partial(around_a_hole, 500),
    "all but a rim": lambda shape: around_a_hole(min(shape) - 2 * RIM, shape),
    "text": around_text,
    "scratches": around_scratches,
}
