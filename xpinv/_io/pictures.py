"""Reading and writing PNG, JPEG and TIFF.

Pillow does that. A TIFF whose samples it cannot hold, such as colour in 16 bits, goes to tifffile.
"""

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._arrays.types import HostArray
from .._extras import MissingExtraError, require
from . import limits
from .files import write_array

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", *_TIFF_SIGNATURES)

_COLOURS = 3
_KEPT_MODES = ("1", "L", "LA", "RGB", "RGBA", "I", "I;16", "I;16B", "F")  # in Pillow's names
_KINDS = {1: "grey", 2: "grey with transparency", 3: "colour", 4: "colour with transparency"}
_JPEG_QUALITY = 95

# The tags of a TIFF that its users would miss: texts, XMP, IPTC, and those of GeoTIFF and GDAL.
_MISSED_TAGS = (270, 315, 700, 33432, 33550, 33723, 33922, 34264, 34735, 42112, 42113)
_DESCRIPTION_TAG = 270
_NOTE_OF_TAGS = "Its texts and further tags, such as a copyright or a map position, are not kept."
_UNITS_IN_AN_INCH = {2: 1.0, 3: 2.54}  # by the number that TIFF has for the unit


@dataclass(frozen=True)
class Raster:
    """The pixels of a file, upright, and what else it holds."""

    pixels: HostArray  # (height, width, channels), of which the second or the fourth is opacity
    notes: list[str] = field(default_factory=list)  # for the user: what was turned or lost
    metadata: dict[str, Any] = field(default_factory=dict)  # by the keywords of Pillow's `save`

    @property
    def has_alpha(self) -> bool:
        """Whether the last channel is the opacity."""
        return self.pixels.shape[-1] in (2, _COLOURS + 1)

    @property
    def colours(self) -> HostArray:
        """The pixels without their opacity."""
        return self.pixels[..., :-1] if self.has_alpha else self.pixels

    @property
    def white(self) -> float:
        """The value of white, and of full opacity."""
        return float(np.iinfo(self.pixels.dtype).max) if self.pixels.dtype.kind in "iu" else 1.0

    @property
    def is_opaque(self) -> bool:
        """Whether no pixel lets anything shine through."""
        return not self.has_alpha or bool(np.all(self.pixels[..., -1] == self.white))

    @property
    def is_transparent(self) -> HostArray:
        """(height, width) whether a pixel is less than half opaque."""
        return (self.pixels[..., -1] < self.white / 2) & self.has_alpha

    def __str__(self) -> str:
        height, width, channels = self.pixels.shape
        dtype = self.pixels.dtype
        bits = "1 bit" if dtype.kind == "b" else f"{8 * dtype.itemsize} bits"
        depth = "floats" if dtype.kind == "f" else bits
        return f"{width} × {height} pixels, {_KINDS[channels]}, {depth}"


def is_picture(path: str) -> bool:
    """Whether a file begins as a picture does. Its name does not matter."""
    return Path(path).is_file() and _head(path).startswith(SIGNATURES)


def read_picture(path: str) -> Raster:
    """Read a picture. One past the limit is refused before it is decoded."""
    if not _head(path).startswith(SIGNATURES):
        raise ValueError(f"{path}: it is no PNG, JPEG or TIFF. Save it as one of those.")
    try:
        with warnings.catch_warnings(action="ignore"):  # Of sizes, which we check, and of tags.
            return _read_tiff(path) if _head(path) in _TIFF_SIGNATURES else _read_with_pillow(path)
    except _Refusal as error:
        raise ValueError(f"{path}: {error}") from None
    except (MemoryError, MissingExtraError):
        raise
    except Exception as error:  # Damage shows as anything from OSError to SyntaxError.
        if "imagecodecs" in str(error):
            raise ValueError(
                f"{path}: a TIFF this deep needs one more package for its compression. Run "
                "pip install imagecodecs, or save it with ZIP or without compression."
            ) from error
        raise ValueError(
            f"{path}: this picture is damaged, or of a kind that cannot be read ({error}). "
            "Restore it from a copy, or save it as PNG."
        ) from error


def require_capacity(path: Path, dtype: np.dtype[Any], channels: int) -> None:
    """Refuse an output whose format cannot hold such pixels."""
    kind = FORMATS.get(path.suffix.lower())
    if kind in ("PNG", "JPEG") and (
        dtype not in (bool, np.uint8, np.uint16) or _is_deep(dtype, channels)
    ):
        raise ValueError(f"-o {path} cannot hold these pixels of {dtype}. Write a .tif file.")
    if kind == "JPEG" and (dtype == np.uint16 or channels not in (1, _COLOURS)):
        what = "16 bits" if dtype == np.uint16 else "transparency"
        raise ValueError(f"-o {path} cannot hold {what}. Write a .png file.")


def as_pixels(values: HostArray, dtype: np.dtype[Any]) -> HostArray:
    """Return the nearest values that pixels of `dtype` can have."""
    if dtype.kind == "b":
        return values >= 1 / 2
    if dtype.kind in "iu":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def write_picture(raster: Raster, file: IO[bytes], suffix: str) -> list[str]:
    """Write a picture that has passed `require_capacity`. Return a line for each loss."""
    channels = raster.pixels.shape[-1]
    pixels = raster.pixels[..., 0] if channels == 1 else raster.pixels
    if suffix.lower() == ".npy":
        write_array(pixels, file)
        return []
    if _is_deep(pixels.dtype, channels):
        _tifffile().imwrite(
            file,
            pixels,
            photometric="rgb" if channels >= _COLOURS else "minisblack",
            planarconfig="contig" if channels > 1 else None,
            extrasamples=["unassalpha"] if raster.has_alpha else None,
            iccprofile=raster.metadata.get("icc_profile"),
            resolution=raster.metadata.get("dpi"),
        )
        return []
    kind = FORMATS[suffix.lower()]
    picture = _pillow().fromarray(pixels)
    if kind != "JPEG":
        picture.save(file, kind, **raster.metadata)
        return []
    picture.save(file, kind, quality=_JPEG_QUALITY, subsampling=0, **raster.metadata)
    return ["JPEG is lossy, so the known pixels have changed a little. Write .png to keep them."]


class _Refusal(ValueError):
    """A file is whole, but not one that we take."""


def _pillow() -> Any:
    return require("PIL.Image", "A picture", "cli", package="pillow")


def _tifffile() -> Any:
    return require("tifffile", "A TIFF", "cli")


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(4)


def _is_deep(dtype: np.dtype[Any], channels: int) -> bool:
    """Whether Pillow has no mode for such pixels."""
    if channels > 1:
        return dtype != np.uint8
    return dtype not in (bool, np.uint8, np.uint16, np.int32, np.float32)


def _require_limits(width: int, height: int, frames: int) -> None:
    if width * height > limits.PIXELS:
        raise _Refusal(
            f"it has {width:,} × {height:,} pixels, past the limit of {limits.PIXELS:,}. "
            "Crop it, or read it in Python and pass the array."
        )
    if frames > 1:
        raise _Refusal(
            "it holds several frames, and a command takes one. Save each by itself, or read them "
            "in Python and pass the array."
        )


def _read_tiff(path: str) -> Raster:
    with _tifffile().TiffFile(path) as tiff:
        page = tiff.pages.first
        frames = math.prod(tiff.series[0].shape) // math.prod(page.shape) * page.imagedepth
        _require_limits(page.imagewidth, page.imagelength, max(frames, len(tiff.series)))
        if 0 in page.extrasamples:  # TIFF's number for a band that is no opacity
            raise _Refusal(
                "it has a band that is neither colour nor transparency. Save it without that, or "
                "read it in Python and pass the array."
            )
        # Pillow would not turn 16 bits round in which 0 is white.
        is_negative = page.photometric.name == "MINISWHITE" and page.dtype == np.uint16
        is_deep = is_negative or _is_deep(page.dtype, page.samplesperpixel)
        raster = _read_deep_page(page, is_negative) if is_deep else _read_with_pillow(path)

        tags = {code for code in _MISSED_TAGS if code in page.tags}
        if page.is_shaped:  # tifffile's own description is only the shape.
            tags.discard(_DESCRIPTION_TAG)
        if tags:
            raster.notes.append(_NOTE_OF_TAGS)
    return raster


def _read_deep_page(page: Any, is_negative: bool) -> Raster:
    channels = page.samplesperpixel
    if channels not in _KINDS or not (
        is_negative or page.photometric.name in ("MINISBLACK", "RGB")
    ):
        raise _Refusal("it is neither grey nor RGB. Read it in Python, and pass the array.")
    pixels = page.asarray()
    pixels = np.moveaxis(pixels, page.axes.index("S"), -1) if channels > 1 else pixels[..., None]
    if is_negative:
        pixels[..., 0] = ~pixels[..., 0]

    metadata = {"icc_profile": page.iccprofile} if page.iccprofile else {}
    if factor := _UNITS_IN_AN_INCH.get(page.resolutionunit):
        metadata["dpi"] = tuple(factor * dots for dots in page.resolution)
    orientation = int(page.tags.valueof("Orientation", 1))
    return Raster(_upright(pixels, orientation), _note_of_turn(orientation), metadata)


def _upright(pixels: HostArray, orientation: int) -> HostArray:
    """Undo one of the eight orientations that TIFF and EXIF number from 1."""
    if orientation > 4:
        pixels = pixels.swapaxes(0, 1)
    return np.flip(pixels, [(), (1,), (0, 1), (0,)][(orientation - 1) % 4])


def _note_of_turn(orientation: int) -> list[str]:
    return ["It was turned upright, as its orientation tag asks."] if 1 < orientation <= 8 else []


def _read_with_pillow(path: str) -> Raster:
    pillow = _pillow()
    from PIL import ExifTags, ImageOps

    try:
        picture = pillow.open(path, formats=("PNG", "JPEG", "TIFF"))
    except pillow.DecompressionBombError:
        raise _Refusal(f"it is past the limit of {limits.PIXELS:,} pixels. Crop it.") from None
    with picture:
        # The further frames of a JPEG are previews, and those of a TIFF have been counted.
        frames = picture.n_frames if picture.format == "PNG" else 1
        _require_limits(picture.width, picture.height, frames)
        notes = []
        if picture.mode in ("RGB", "RGBA") and ";16" in str(picture.tile):
            notes.append("Its 16 bits were read as 8, and the rest is lost. A TIFF keeps all 16.")
        notes += _note_of_turn(picture.getexif().get(ExifTags.Base.Orientation, 1))
        if getattr(picture, "text", None) or {"gamma", "comment"} & set(picture.info):
            notes.append(_NOTE_OF_TAGS)
        upright = ImageOps.exif_transpose(picture)

    metadata = {
        key: upright.info[key] for key in ("icc_profile", "exif", "dpi") if upright.info.get(key)
    }
    transparent = upright.info.get("transparency")  # A palette has it, or it is one colour.
    if upright.mode == "I;16" and transparent is not None:
        notes.append(f"The grey level {transparent} is no longer marked as transparent.")
    elif upright.mode not in _KEPT_MODES or transparent is not None:
        if upright.mode not in (*_KEPT_MODES, "P", "PA"):
            notes.append(f"Its {upright.mode} colours were converted to RGB, which changes them.")
            metadata.pop("icc_profile", None)
        grey_or_colour = "L" if upright.mode in ("1", "L") else "RGB"
        upright = upright.convert(grey_or_colour + "A" * upright.has_transparency_data)
    pixels = np.atleast_3d(upright)
    if pixels.dtype == bool:  # Pillow stores True as 255.
        pixels = pixels.view(np.uint8) > 0
    return Raster(pixels.astype(pixels.dtype.newbyteorder("="), copy=False), notes, metadata)
