"""Nav2's map files: a YAML file that names an image. Each pixel gets the value that its map server gives."""

import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.maps.occupancy import UNKNOWN, OccupancyMap, check_placement, check_size
from lookahead.settings.files import read_yaml

_KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_MODES = ("trinary", "scale", "raw")
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg")
_STRIP_PIXELS = 1 << 20  # converted at a time, so that a large image is never copied whole


def read_map(path: str | Path) -> OccupancyMap:
    path = Path(path).expanduser()
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        raise LookaheadError(f"{path} is an image, which has no scale: give the map's YAML file")
    values = read_yaml(path)
    try:
        return _described_map(values, path.parent)
    except LookaheadError as error:
        raise LookaheadError(f"{path}: {error}") from None


def _described_map(values: dict[str, Any], folder: Path) -> OccupancyMap:
    missing = [key for key in _KEYS if values.get(key) in (None, "")]
    if missing:
        raise LookaheadError(f"it lacks {', '.join(missing)}: a map's file gives {', '.join(_KEYS)}")
    if not isinstance(values["origin"], list) or len(values["origin"]) != 3:
        raise LookaheadError(f"origin must be [x, y, yaw], not {values['origin']!r:.60}")
    x, y, yaw = (_number("origin", value) for value in values["origin"])
    resolution = _number("resolution", values["resolution"])
    check_placement(resolution, (x, y, yaw))
    mode = str(values.get("mode", "trinary") or "").lower()
    if mode not in _MODES:
        raise LookaheadError(f"mode must be one of {', '.join(_MODES)}, not {mode!r:.60}")
    cells = _read_cells(folder / str(values["image"]), _occupancies(values, mode), see_through=mode != "raw")
    return OccupancyMap(cells, resolution, (x, y, yaw))


def _number(name: str, value: Any) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise LookaheadError(f"{name} takes numbers such as 0.05, not {value!r:.60}") from None


def _occupancies(values: dict[str, Any], mode: str) -> np.ndarray:
    """The cell's value for each of the 256 greys, worked out in float32 as the map server does."""
    greys = np.arange(256)
    if mode == "raw":
        return np.where(greys <= 100, greys, UNKNOWN).astype(np.int8)
    free, occupied = (_number(name, values[name]) for name in ("free_thresh", "occupied_thresh"))
    if not 0 <= free <= occupied <= 1:
        raise LookaheadError(
            f"free_thresh ({free:g}) and occupied_thresh ({occupied:g}) must lie from 0 to 1, in that order"
        )
    negate = values["negate"]
    if not isinstance(negate, bool) and _number("negate", negate) not in (0, 1):
        raise LookaheadError(f"negate must be 0 or 1, not {negate!r}")
    shade = greys.astype(np.float32) / np.float32(255)
    if not float(negate):
        shade = 1 - shade
    between = np.full(256, UNKNOWN)
    if mode == "scale" and free < occupied:
        between = np.floor((shade - np.float32(free)) / np.float32(occupied - free) * 100 + 0.5)
    certain = [shade <= np.float32(free), shade >= np.float32(occupied)]
    return np.select(certain, [0, 100], between).astype(np.int8)


def _read_cells(path: Path, occupancies: np.ndarray, see_through: bool) -> np.ndarray:
    try:
        if not path.is_file():
            raise LookaheadError(f"its image {path} is not there: `image` counts from the YAML file's folder")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            image = _open_image(file, path)
            check_size(*image.size)
            return _cells_of(image, occupancies, see_through)
    except LookaheadError:
        raise
    except (OSError, SyntaxError, ValueError, EOFError) as error:  # Pillow raises each for a damaged file
        raise LookaheadError(f"cannot read its image {path}: {error}") from None


def _open_image(file: BinaryIO, path: Path) -> Any:
    """Reads the header alone. `Image.open` would refuse a large map, and try formats that run programs."""
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

    readers: dict[bytes, Any] = {
        b"\x89P": PngImagePlugin.PngImageFile,
        b"BM": BmpImagePlugin.BmpImageFile,
        b"\xff\xd8": JpegImagePlugin.JpegImageFile,
        **{b"P%d" % kind: PpmImagePlugin.PpmImageFile for kind in range(1, 7)},
    }
    reader = readers.get(file.read(2))
    if reader is None:
        raise LookaheadError(f"its image {path} is not PGM, PNG, BMP or JPEG: save it as one of them")
    file.seek(0)
    return reader(file)


def _cells_of(image: Any, occupancies: np.ndarray, see_through: bool) -> np.ndarray:
    width, height = image.size
    image.load()
    cells = np.empty((height, width), dtype=np.int8)
    downwards, rows = cells[::-1], max(1, _STRIP_PIXELS // width)
    for top in range(0, height, rows):
        grey, hidden = _greys(image.crop((0, top, width, min(top + rows, height))))
        strip = occupancies[grey]
        if see_through and hidden is not None:
            strip[hidden] = UNKNOWN
        downwards[top : top + rows] = strip
    return cells


def _greys(image: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Each pixel's brightness from 0 to 255 and, if the image can say so, whether it is not fully opaque."""
    if image.mode.startswith("I"):  # 16 bits
        deep = np.asarray(image)
        return deep // 257, deep == image.info["transparency"] if "transparency" in image.info else None
    if "A" in image.mode or "transparency" in image.info:
        image = image.convert("RGBA")
        return np.asarray(image.convert("L")), np.asarray(image.getchannel("A")) < 255
    return np.asarray(image.convert("L")), None
