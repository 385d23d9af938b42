import base64
import io
import math
import re

import numpy as np
import pytest
from PIL import Image

from lookahead.evaluation.report.chart import Series, chart
from lookahead.evaluation.report.map_picture import map_picture
from lookahead.maps.occupancy import OccupancyMap


@pytest.mark.parametrize("origin", [(0.0, 0.0, 0.0), (500000.3, 5400000.7, 2.0)])
@pytest.mark.parametrize("resolution", [0.1, 0.01])
def test_the_one_occupied_cell_is_drawn_under_a_dot_at_its_place(origin, resolution):
    cells = np.zeros((1500, 2500), dtype=np.int8)
    cells[:100], cells[400, 2100] = -1, 100
    along, up, (x, y, yaw) = 2100.5 * resolution, 400.5 * resolution, origin
    cos, sin = math.cos(yaw), math.sin(yaw)
    place = np.array([[x + cos * along - sin * up, y + sin * along + cos * up]])
    picture = map_picture(OccupancyMap(cells, resolution, origin), place)
    svg = chart([Series("", place, "dots")], "x", "y", 680, equal_scales=True, picture=picture)
    image = Image.open(io.BytesIO(base64.b64decode(re.search('base64,([^"]*)', svg)[1])))
    ((row, column),) = np.argwhere(np.asarray(image.convert("L")) < 100)
    matrix = np.array(re.search(r"matrix\((.*?)\)", svg)[1].split(), dtype=float).reshape(3, 2)
    drawn = np.array([(column + 0.5) / image.width, (row + 0.5) / image.height, 1]) @ matrix
    assert drawn == pytest.approx(np.array(re.search(r"M(\S+) (\S+?)h0", svg).groups(), dtype=float), abs=0.6)
    assert max(image.size) <= 1200


def test_a_track_far_from_the_map_shows_all_of_it_and_a_blank_map_nothing():
    far = np.array([[1e30, 0.0], [math.nan, math.nan]])
    picture = map_picture(OccupancyMap(np.zeros((2, 4), np.int8), 0.5, (1.0, 0.0, 0.0)), far)
    assert picture.corners().tolist() == [[1, 0], [3, 0], [1, 1], [3, 1]]
    assert map_picture(OccupancyMap(np.full((2, 4), -1, np.int8), 0.5, (0.0, 0.0, 0.0)), far) is None
