"""The expected cells follow from nav2_map_server's rules, worked out by hand."""

import io
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from lookahead.errors import LookaheadError
from lookahead.maps.files import read_map

USUAL = {"resolution": 0.05, "origin": [0, 0, 0], "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}
GREYS = [0, 89, 90, 100, 101, 205, 206, 255]


def pgm(*rows):
    return b"P5\n# CREATOR: map_saver\n%d %d\n255\n" % (len(rows[0]), len(rows)) + b"".join(map(bytes, rows))


def encoded(pixels, kind="PNG", dtype=np.uint8, mode=None, **options):
    image, file = Image.fromarray(np.array([pixels], dtype=dtype)), io.BytesIO()
    (image.convert(mode) if mode else image).save(file, kind, **options)
    return file.getvalue()


def read(folder, content, **changes):
    (folder / "floor").write_bytes(content)
    (folder / "map.yaml").write_text(yaml.safe_dump({"image": "floor", **USUAL, **changes}))
    return read_map(folder / "map.yaml")


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, [100, 100, -1, -1, -1, -1, 0, 0]),
        ({"free_thresh": 0.25}, [100, 100, -1, -1, -1, 0, 0, 0]),
        ({"negate": 1}, [0, -1, -1, -1, -1, 100, 100, 100]),
        ({"negate": True}, [0, -1, -1, -1, -1, 100, 100, 100]),
        ({"mode": "Scale"}, [100, 100, 99, 91, 90, 0, 0, 0]),
        ({"mode": "raw", "negate": 1}, [0, 89, 90, 100, -1, -1, -1, -1]),
        ({"free_thresh": 0, "occupied_thresh": 1}, [100, -1, -1, -1, -1, -1, -1, 0]),
    ],
)
def test_greys_become_what_the_map_server_makes_of_them(tmp_path, changes, cells):
    assert read(tmp_path, pgm(GREYS), **changes).cells.tolist() == [cells]


@pytest.mark.parametrize(
    "content",
    [
        b"P2\n# by hand\n3 1\n255\n0 205\n254\n",
        b"P2 3 1 15 0 9 15\n",
        b"P5 3 1 65535\n" + struct.pack(">3H", 255, 205 * 257, 0xFF00),
        encoded([255, 205 * 257, 0xFF00], dtype=np.uint16),
        encoded([0, 205, 254], mode="P"),
        encoded([0, 205, 254], "BMP"),
        encoded([(0, 0, 255), (0, 255, 0), (255, 255, 0)]),  # by brightness: 29, 150 and 226
        encoded([(0, 255), (0, 254), (254, 255)]),
        encoded([(0, 0, 0, 255), (255, 255, 255, 0), (255, 255, 255, 255)]),
        encoded([0, 1, 254], transparency=1),
    ],
    ids=range(10),
)
def test_each_kind_of_image_gives_occupied_unknown_and_free(tmp_path, content):
    assert read(tmp_path, content).cells.tolist() == [[100, -1, 0]]


def test_the_images_last_row_lies_at_the_origin_which_keeps_its_precision(tmp_path):
    grid = read(tmp_path, pgm([0, 254], [254, 205]), origin=[500000.123, 5400000.456, -1.5])
    assert grid.cells.tolist() == [[0, -1], [100, 0]]
    assert (grid.resolution, grid.origin) == (0.05, (500000.123, 5400000.456, -1.5))


def test_a_large_map_is_converted_without_whole_copies(tmp_path):
    greys = np.full((4000, 4000), 254, dtype=np.uint8)
    np.fill_diagonal(greys, 0)
    content = b"P5 4000 4000 255\n" + greys.tobytes()
    tracemalloc.start()
    cells = read(tmp_path, content).cells
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(cells[::-1] == 100, greys == 0) and peak < 2 * cells.size


def png_header(width, height):
    chunk = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk)) + b"\0\0\0\0IDAT"


@pytest.mark.parametrize(
    ("content", "changes", "cause"),
    [
        (pgm(GREYS), {"resolution": None}, "lacks resolution"),
        (pgm(GREYS), {"resolution": "0,05"}, "resolution takes numbers such as 0.05"),
        (pgm(GREYS), {"resolution": 0}, "resolution must be"),
        (pgm(GREYS), {"origin": [1, 2]}, r"origin must be \[x, y, yaw\]"),
        (pgm(GREYS), {"origin": [1, 2, "nan"]}, "origin must be finite"),
        (pgm(GREYS), {"mode": "binary"}, "trinary, scale, raw"),
        (pgm(GREYS), {"negate": "maybe"}, "negate"),
        (pgm(GREYS), {"occupied_thresh": 65}, "from 0 to 1"),
        (pgm(GREYS), {"image": "other.pgm"}, "other.pgm is not there"),
        (pgm(GREYS)[:-1], {}, "cannot read its image"),
        (b"%!PS-Adobe-3.0", {}, "is not PGM, PNG"),
        (b"P5 20000 20000 255\n", {}, "the limit is 268,435,456"),
        (png_header(10**6, 10**6), {}, "the limit is 268,435,456"),
    ],
    ids=range(13),
)
def test_a_faulty_map_is_refused_with_its_file_and_cause(tmp_path, content, changes, cause):
    with pytest.raises(LookaheadError, match=f"map.yaml: .*{cause}"):
        read(tmp_path, content, **changes)


def test_an_image_in_place_of_its_yaml_file_is_named_as_the_mistake():
    with pytest.raises(LookaheadError, match="give the map's YAML file"):
        read_map("floor.pgm")


@given(st.sampled_from([pgm(GREYS), encoded(GREYS), encoded(GREYS, "BMP")]), st.integers(0, 70), st.binary())
def test_a_damaged_image_gives_a_map_or_a_clear_error(tmp_path_factory, content, at, damage):
    try:
        cells = read(
            tmp_path_factory.getbasetemp(), content[:at] + damage + content[at + len(damage) :]
        ).cells
    except LookaheadError as error:
        assert "map.yaml" in str(error)
    else:
        assert set(np.unique(cells)) <= {-1, 0, 100}
