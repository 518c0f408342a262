"""The commands on pictures as people save them, and on masks as people paint them."""

import struct
import sys
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin

import xpinv

from ... import grid_reference as reference
from ...commands import run, saved

SHAPE = 24, 32
PHOTO = np.stack([255 * reference.picture(SHAPE, seed) for seed in range(3)], -1).astype("u1")
HOLE = np.zeros(SHAPE, bool)
HOLE[8:16, 5:17] = True  # An eighth of the pixels.
WHITE_HOLE = 255 * HOLE.astype("u1")
RED = np.array([255, 0, 0], "u1")
MENDED = np.rint(np.moveaxis(reference.inpaint(np.moveaxis(PHOTO, 2, 0), ~HOLE), 0, 2))


def picture(pixels, name, **options):
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(name, **options)
    return name


def pixels_of(name):
    with Image.open(name) as file:
        return np.asarray(file)


def with_alpha(colour, alpha):
    return np.dstack([np.broadcast_to(colour, PHOTO.shape), alpha]).astype("u1")


def png(width, height, depth, kind, rows, interlaced=False):
    """Write a PNG of a kind that Pillow does not write."""
    header = struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, interlaced)
    data = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    content = b"\x89PNG\r\n\x1a\n"
    for chunk in b"IHDR" + header, b"IDAT" + data, b"IEND":
        content += struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return saved(content, "in.png")


def mend(file, output="out.png", *options):
    done = run("inpaint", file, "--mask", picture(WHITE_HOLE, "mask.png"), "-o", output, *options)
    assert done.status == 0, done.err
    return done.err


MASKS = {
    "white on black": (WHITE_HOLE, "m.png"),
    "noisy JPEG": (np.abs(WHITE_HOLE - PHOTO[..., 0].astype(int) % 20).astype("u1"), "m.jpg"),
    "1 bit": (HOLE, "m.tif"),
    "0 and 1": (HOLE.astype("u1"), "m.png"),
    "0 and 255 in 16 bits": (WHITE_HOLE.astype("u2"), "m.png"),
    "floats": (HOLE.astype("f4"), "m.tif"),
    "red on black": (WHITE_HOLE[..., None] * np.array([1, 0, 0], "u1"), "m.png"),
    "red on white": (255 - WHITE_HOLE[..., None] * np.array([0, 1, 1], "u1"), "m.png"),
    "red on the photo": (np.where(HOLE[..., None], RED, PHOTO[..., :1]), "m.png"),
    "white on red": (np.where(HOLE[..., None], 255, RED), "m.png"),
    "labels": (HOLE * (1 + np.arange(32, dtype="u1") % 3), "m.png"),
    "translucent paint": (with_alpha(RED, 100 * HOLE), "m.png"),
    "white on transparent white": (with_alpha(255, WHITE_HOLE), "m.png"),
    "white on transparent black": (with_alpha(WHITE_HOLE[..., None], WHITE_HOLE), "m.png"),
    "black on transparent": (with_alpha(0, WHITE_HOLE), "m.png"),
    "erased from black": (with_alpha(0, 255 - WHITE_HOLE), "m.png"),
    "erased from the photo": (with_alpha(PHOTO, 255 - WHITE_HOLE), "m.png"),
    "opaque": (with_alpha(WHITE_HOLE[..., None], np.full(SHAPE, 255)), "m.png"),
}


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_the_painted_or_erased_part_is_filled_and_reported(mask):
    done = run("inpaint", picture(PHOTO, "in.png"), "--mask", picture(*mask), "-o", "out.png")
    assert "Filled 96 of 768 pixels (12.5%)" in done.err
    assert_array_equal(pixels_of("out.png"), MENDED)


def test_an_inverted_mask():
    arguments = (
        "inpaint",
        picture(PHOTO, "in.png"),
        "--mask",
        picture(~HOLE, "m.png"),
        "-o",
        "o.png",
    )
    assert "pass --invert-mask" in run(*arguments).err
    assert "12.5%" in run(*arguments, "--invert-mask").err
    assert_array_equal(pixels_of("o.png"), MENDED)


def test_a_photo_erased_to_transparency_needs_no_mask():
    erased = with_alpha(PHOTO * ~HOLE[..., None], 255 - WHITE_HOLE)
    assert "12.5%" in run("inpaint", picture(erased, "in.png"), "-o", "out.png").err
    assert_array_equal(pixels_of("out.png"), with_alpha(MENDED, np.full(SHAPE, 255)))


FILES = {
    "grey": (PHOTO[..., 0], ".png"),
    "1 bit": (PHOTO[..., 0] > 100, ".png"),
    "16 bits": (PHOTO[..., 0].astype("u2") * 251, ".png"),
    "grey with alpha": (with_alpha(PHOTO, np.full(SHAPE, 99))[..., 2:], ".png"),
    "RGBA": (with_alpha(PHOTO, np.full(SHAPE, 99)), ".png"),
    "TIFF": (PHOTO, ".TIFF"),
    "32 bits": (PHOTO[..., 0].astype("i4") * -99999, ".tif"),
}


@pytest.mark.parametrize(("pixels", "suffix"), FILES.values(), ids=FILES)
def test_known_pixels_come_back_as_they_were(pixels, suffix):
    mend(picture(pixels, "in" + suffix), "out" + suffix)
    found = pixels_of("out" + suffix)
    assert_array_equal(found[~HOLE], pixels[~HOLE], strict=True)
    expected = xpinv.inpaint(pixels, ~HOLE, axis=(0, 1))
    assert_allclose(found.astype(float), expected, rtol=0, atol=0.501)


def test_the_hidden_colour_around_a_cut_out_does_not_bleed_into_it():
    is_inside = np.broadcast_to(np.arange(32) < 11, SHAPE)
    cut_out = with_alpha(230 * is_inside[..., None], 255 * is_inside)
    mend(picture(cut_out, "in.png"))
    found = pixels_of("out.png")
    assert_array_equal(found[~HOLE], cut_out[~HOLE])
    assert_array_equal(found[found[..., 3] > 0, :3], 230)


def test_an_opaque_picture_with_alpha_fits_a_jpeg():
    mend(picture(with_alpha(PHOTO, np.full(SHAPE, 255)), "in.png"), "out.jpg")
    assert_allclose(pixels_of("out.jpg"), MENDED, atol=25)


def test_dark_grey_paint_is_reported():
    mask = np.where(np.arange(32) < 7, WHITE_HOLE, 100 * HOLE).astype("u1")
    done = run("inpaint", picture(PHOTO, "in.png"), "--mask", picture(mask, "m.png"), "-o", "o.png")
    assert "80 dark grey pixels" in done.err


def test_a_deep_scan_keeps_its_look_and_its_resolution():
    grey = FILES["16 bits"][0]
    tifffile.imwrite("in.tif", 65535 - grey, photometric="miniswhite")
    mend("in.tif")
    assert_array_equal(pixels_of("out.png")[~HOLE], grey[~HOLE])
    tifffile.imwrite("in.tif", PHOTO.astype("u2"), resolution=(1200, 600))
    assert "not kept" not in mend("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.get_resolution("inch") == (1200, 600)


def test_lost_texts_and_map_positions_are_reported():
    tifffile.imwrite("in.tif", HOLE.astype("f4"), extratags=[(33550, "d", 3, (30, 30, 0))])
    assert "not kept" in mend("in.tif", "out.tif")
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Copyright", "CC0")
    assert "not kept" in mend(picture(PHOTO, "in.png", pnginfo=texts))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_an_infrared_band_is_not_taken_for_transparency(dtype):
    bands = with_alpha(PHOTO, PHOTO[..., 0]).astype(dtype)
    tifffile.imwrite("in.tif", bands, photometric="rgb", extrasamples=["unspecified"])
    assert "neither colour nor transparency" in run("inpaint", "in.tif", "-o", "out.tif").error


def test_a_compression_that_needs_a_package_is_not_called_damage(monkeypatch):
    def decode(*_):
        raise ValueError("<COMPRESSION.LZW: 5> requires the 'imagecodecs' package")

    tifffile.imwrite("in.tif", PHOTO.astype("u2"))
    monkeypatch.setattr(tifffile.TiffPage, "asarray", decode)
    assert "pip install imagecodecs" in run("approximate", "in.tif", "-k", 5).error


@pytest.mark.parametrize("mode", ["P", "CMYK"])
def test_other_colours_become_rgb(mode):
    converted = Image.fromarray(PHOTO).convert(mode)
    notes = mend(picture(converted, "in.tif"))
    assert_array_equal(pixels_of("out.png")[~HOLE], np.asarray(converted.convert("RGB"))[~HOLE])
    assert ("converted to RGB" in notes) == (mode == "CMYK")


def test_an_interlaced_png_and_one_of_4_bits():
    passes = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
    rows = [row for y, x, dy, dx in [*passes, (1, 0, 2, 1)] for row in PHOTO[y::dy, x::dx]]
    mend(png(32, 24, 8, 2, rows, interlaced=True))
    assert_array_equal(pixels_of("out.png"), MENDED)
    grey = PHOTO[..., 0] // 16
    mend(png(32, 24, 4, 0, 16 * grey[:, ::2] + grey[:, 1::2]))
    assert_array_equal(pixels_of("out.png")[~HOLE], 17 * grey[~HOLE])


def test_colour_in_16_bits_is_kept_in_a_tiff_and_its_loss_is_told_for_a_png():
    deep = PHOTO.astype("u2") * 256 + PHOTO[::-1]
    assert "16 bits were read as 8" in mend(png(32, 24, 16, 2, deep.astype(">u2")))
    tifffile.imwrite("in.tif", np.moveaxis(deep, 2, 0), photometric="rgb", planarconfig="separate")
    mend("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif")[~HOLE], deep[~HOLE], strict=True)


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f4"])
def test_a_float_tiff_has_its_nan_filled(dtype):
    heights = np.where(HOLE, np.nan, 1000 * reference.picture(SHAPE) - 500).astype(dtype)
    tifffile.imwrite("in.tif", heights, byteorder=">" if dtype[0] == ">" else "<")
    assert "Write a .tif" in run("inpaint", "in.tif", "-o", "out.png").error
    assert "12.5%" in run("inpaint", "in.tif", "-o", "out.tif").err
    found = tifffile.imread("out.tif")
    assert_array_equal(found[~HOLE], heights[~HOLE])
    assert_allclose(found, reference.inpaint(heights, ~HOLE), atol=1e-2)


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("name", ["in.jpg", "in.tif", "deep.tif"])
def test_a_turned_photo_is_masked_as_it_is_shown(orientation, name):
    stored = Image.fromarray(PHOTO.swapaxes(0, 1) if orientation > 4 else PHOTO)
    stored.getexif()[274] = orientation
    if name == "deep.tif":
        tifffile.imwrite(name, np.asarray(stored, "u2"), extratags=[(274, "H", 1, orientation)])
    else:
        finest = {"quality": 100, "subsampling": 0} if name == "in.jpg" else {}
        picture(stored, name, exif=stored.getexif(), **finest)
    assert "turned upright" in mend(name, "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.tags.valueof("Orientation", 1) == 1
        shown = np.asarray(ImageOps.exif_transpose(stored), int)
        assert_allclose(file.asarray()[~HOLE], shown[~HOLE], atol=4 * (name == "in.jpg"))


def test_the_colour_profile_stays_and_a_lossy_output_says_so():
    notes = mend(picture(PHOTO, "in.png", icc_profile=b"profile"), "out.jpg")
    assert "JPEG is lossy" in notes
    with Image.open("out.jpg") as file:
        assert file.info["icc_profile"] == b"profile"


@pytest.mark.parametrize("pixels", [PHOTO, FILES["16 bits"][0]], ids=["colour", "16 bits"])
def test_from_a_picture_to_a_fit_and_back(pixels):
    options = "--knots", "5%", "--effort", "fast", "-o", "fit.npz", "--plot", "fit.png"
    assert "38 of 768 pixels" in run("approximate", picture(pixels, "in.png"), *options).err
    fit = xpinv.load("fit.npz")
    assert fit.mask.sum() == 38
    assert pixels_of("fit.png").std() > 10
    assert run("reconstruct", "fit.npz", "-o", "out.png").status == 0
    expected = np.rint(fit.reconstruct()).clip(0, np.iinfo(pixels.dtype).max).astype(pixels.dtype)
    assert_array_equal(pixels_of("out.png"), expected, strict=True)


def test_the_knots_of_a_picture_as_a_table():
    table = run("approximate", picture(PHOTO, "in.png"), "-k", 9, "--method", "omp").table
    fit = xpinv.omp(PHOTO, 9, axis=(0, 1), channel_axis=2)
    assert_array_equal(table[["row", "column"]], np.argwhere(fit.mask))
    assert_allclose(table[["red", "green", "blue"]], fit.values.T)


def test_a_share_of_a_signal():
    np.save("in.npy", np.sin(np.arange(200) / 9))
    assert len(run("approximate", "in.npy", "--knots", "5%").table) == 10


def test_fits_from_python_are_written_too():
    fit = xpinv.fit_values(np.moveaxis(PHOTO / 255, 2, 0), ~HOLE, axis=(1, 2), channel_axis=0)
    fit.save("floats.npz")
    assert "1 is white" in run("reconstruct", "floats.npz", "-o", "out.png").err
    assert_allclose(
        pixels_of("out.png"), 255 * np.moveaxis(fit.reconstruct(), 0, 2).clip(0, 1), atol=0.5
    )
    xpinv.concat([fit, fit]).save("two.npz")
    assert "to a .npy" in run("reconstruct", "two.npz", "-o", "out.png").error
    run("reconstruct", "two.npz", "-o", "out.npy")
    assert_array_equal(np.load("out.npy")[1], fit.reconstruct())


@pytest.mark.parametrize("lowest", [0, 250, -4000])
def test_a_field_that_is_no_photograph_is_stretched(lowest):
    xpinv.fit_values(lowest + PHOTO[..., 0] / 9, ~HOLE, axis=(0, 1)).save("field.npz")
    assert run("reconstruct", "field.npz", "-o", "out.png").status == 0
    found = pixels_of("out.png")
    assert (found.min(), found.max()) == (0, 255)
    assert np.mean(found % 255 == 0) < 0.1


def test_each_command_shows_its_progress_on_a_terminal(monkeypatch, capsys):
    from xpinv._cli import main

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    picture(with_alpha(PHOTO, 255 - WHITE_HOLE), "in.png")
    for line in (
        "inpaint in.png -o a.png",
        "approximate a.png -k 9 -o a.npz",
        "reconstruct a.npz -o b.png",
    ):
        assert main(line.split()) == 0
        assert "100%|" in capsys.readouterr().err


@pytest.mark.parametrize("side", [9000, 12000, 60000])
def test_a_picture_past_the_limit_is_refused_before_it_is_decoded(side):
    assert "limit of 64,000,000" in run("approximate", png(side, side, 8, 0, []), "-k", 5).error


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inpaint in.png -o out.png", "nothing to fill"),
        ("inpaint in.png --mask m.png", "Pass -o"),
        ("inpaint in.png --mask m.png -o m.png", "is the input"),
        ("inpaint in.png --mask m.png -o out.gif", "must end in"),
        ("inpaint in.png --mask small.png -o out.png", "has 32 × 5 pixels"),
        ("inpaint m.png --mask in.png -o out.png", "neither black nor white"),
        ("inpaint in.png --mask white.png -o out.png", "Every pixel"),
        ("inpaint in.png --mask white.png --invert-mask -o out.png", "marks no pixel"),
        ("approximate in.png", "pass --knots or --rmse."),
        ("inpaint in.png --mask gone.png -o out.png", "gone.png: No such file"),
        ("inpaint in.csv --mask m.png -o out.png", "no PNG, JPEG or TIFF"),
        ("inpaint in.png --invert-mask -o out.png", "Pass --mask"),
        ("inpaint cut.png --mask m.png -o out.png", "damaged"),
        ("inpaint pages.tif --mask m.png -o out.png", "several frames"),
        ("approximate in.png -k 5 --columns a", "--columns is for tables"),
        ("approximate in.png --max-error 3", "not for a picture"),
        ("approximate in.png -k 120%", "up to 100%"),
        ("approximate in.png -k 0.05", "a share like 5%"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(line, message, tmp_path):
    for pixels, name in (PHOTO, "in"), (HOLE, "m"), (HOLE[:5], "small"), (HOLE | True, "white"):
        picture(pixels, f"{name}.png")
    saved("a\n1\n")
    saved((tmp_path / "in.png").read_bytes()[:500], "cut.png")
    tifffile.imwrite("pages.tif", np.zeros((5, *SHAPE), "u1"))
    assert message in run(*line.split()).error
    assert not list(tmp_path.glob("*out*"))


@pytest.mark.parametrize("command", [["inpaint"], ["approximate", "-k", 5]])
def test_a_picture_in_a_pipe(command):
    with open(picture(PHOTO, "photo.png"), "rb") as file:
        assert "name that file" in run(*command, "-", stdin=file.read()).error
