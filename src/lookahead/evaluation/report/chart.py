"""Line, band and scatter charts as inline SVG."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

import numpy as np
from numpy.typing import NDArray

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
GREY, RED = "#777777", "#d55e00"
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 900, 70, 15, 10, 42
_LARGEST = 1e150  # beyond this an axis's span could overflow

Points = NDArray[np.float64]


@dataclass(frozen=True)
class Series:
    """`points` is (n, 2). A band spans -y to y; rules are upright lines at x; `tags` name single points."""

    label: str
    points: Points
    style: Literal["line", "dots", "band", "rules", "marks"] = "line"
    colour: str = COLOURS[0]
    tags: Sequence[str] = ()


@dataclass(frozen=True)
class Picture:
    """A PNG behind the series. Places are x + iy: its first pixel's corner, and its two edges from there."""

    png: bytes
    corner: complex
    along_rows: complex
    along_columns: complex

    def corners(self) -> Points:
        edges = np.array([0, self.along_rows, self.along_columns, self.along_rows + self.along_columns])
        return np.column_stack([(self.corner + edges).real, (self.corner + edges).imag])


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    end: float

    def place(self, values: Points) -> Points:
        share = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        rough = (self.high - self.low) / most
        decade = 10 ** math.floor(math.log10(rough))
        step = next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= rough)
        values = np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * float(step)
        return [(place, f"{value:.9g}") for place, value in zip(self.place(values), values, strict=True)]


def chart(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    height: int = 220,
    y_range: tuple[float, float] | None = None,
    equal_scales: bool = False,
    picture: Picture | None = None,
) -> str:
    """A figure with its legend. Values outside `y_range`, and wild dots, are drawn on the edge."""
    drawn = [(each, each.points[(np.abs(each.points) < _LARGEST).all(axis=1)]) for each in series]
    drawn = [(each, points) for each, points in drawn if len(points)]
    if not drawn:
        return ""
    xs, ys = np.vstack([*(points for _, points in drawn), *([picture.corners()] if picture else [])]).T
    x = _Axis(*_padded(xs.min(), xs.max(), 0.02), _LEFT, _WIDTH - _RIGHT)
    lowest, highest = y_range or (_without_wild(ys) if series[0].style == "dots" else (ys.min(), ys.max()))
    y = _Axis(*_padded(lowest, highest, 0.06), height - _BOTTOM, _TOP)
    if equal_scales:
        scale = max((axis.high - axis.low) / abs(axis.end - axis.start) for axis in (x, y))
        x, y = _widened(x, scale), _widened(y, scale)
    parts = [_grid(x, y, x_label, y_label), _embed(picture, x, y) if picture else ""]
    parts += [_draw(each, points, x, y) for each, points in drawn]
    keys = (
        f'<span><i style="background:{s.colour}"></i>{escape(s.label)}</span>' for s, _ in drawn if s.label
    )
    return (
        f'<figure><figcaption>{"".join(keys)}</figcaption><svg viewBox="0 0 {_WIDTH} {height}" role="img" '
        f'aria-label="{escape(y_label)} against {escape(x_label)}">{"".join(parts)}</svg></figure>'
    )


def _without_wild(values: Points) -> tuple[float, float]:
    """The range of the values, but for those so far out that they would flatten the rest."""
    low, high = np.quantile(values, (0.05, 0.95))
    reach = 5 * (high - low) or math.inf
    return max(values.min(), low - reach), min(values.max(), high + reach)


def _padded(low: float, high: float, share: float) -> tuple[float, float]:
    low, high = max(low, -_LARGEST), min(high, _LARGEST)
    margin = share * (high - low) if high - low > 1e-9 * max(abs(high), 1e-30) else abs(high) * 1e-3 + 0.5
    return float(low - margin), float(high + margin)


def _widened(axis: _Axis, scale: float) -> _Axis:
    middle, half = (axis.low + axis.high) / 2, scale * abs(axis.end - axis.start) / 2
    return _Axis(middle - half, middle + half, axis.start, axis.end)


def _grid(x: _Axis, y: _Axis, x_label: str, y_label: str) -> str:
    parts = []
    for place, text in x.ticks(10):
        parts.append(f'<path class="grid" d="M{place:.1f} {y.start}V{y.end}"/>')
        parts.append(f'<text x="{place:.1f}" y="{y.start + 16}" text-anchor="middle">{text}</text>')
    for place, text in y.ticks(max(6, int(y.start / 45))):
        parts.append(f'<path class="grid" d="M{x.start} {place:.1f}H{x.end}"/>')
        parts.append(f'<text x="{x.start - 6}" y="{place + 4:.1f}" text-anchor="end">{text}</text>')
    across, up = (x.start + x.end) / 2, (y.start + y.end) / 2
    parts.append(f'<text x="{across}" y="{y.start + 35}" text-anchor="middle">{escape(x_label)}</text>')
    parts.append(
        f'<text transform="translate(13 {up}) rotate(-90)" text-anchor="middle">{escape(y_label)}</text>'
    )
    return "".join(parts)


def _embed(picture: Picture, x: _Axis, y: _Axis) -> str:
    """Placed in the figure's own units: a browser's float32 would round coordinates such as UTM's."""
    corners = picture.corners()
    first, across, up, _ = np.column_stack([x.place(corners[:, 0]), y.place(corners[:, 1])])
    matrix = " ".join(f"{value:.2f}" for value in (*(across - first), *(up - first), *first))
    return (
        f'<image width="1" height="1" preserveAspectRatio="none" transform="matrix({matrix})" '
        f'href="data:image/png;base64,{base64.b64encode(picture.png).decode()}"/>'
    )


def _draw(series: Series, points: Points, x: _Axis, y: _Axis) -> str:
    xs, ys = x.place(points[:, 0]), y.place(points[:, 1])
    places = [f"{across:.1f} {up:.1f}" for across, up in zip(xs, ys, strict=True)]
    if series.style == "band":
        below = [f"{across:.1f} {up:.1f}" for across, up in zip(xs, y.place(-points[:, 1]), strict=True)]
        return f'<path fill="{series.colour}" opacity=".3" d="M{"L".join(places + below[::-1])}Z"/>'
    if series.style == "line":
        path = f"M{places[0]}L{'L'.join(places)}"
    elif series.style == "rules":
        path = "".join(f"M{across:.1f} {y.start}V{y.end}" for across in xs)
    else:
        path = "".join(f"M{place}h0" for place in places)
    tags = (
        f'<text x="{across + 8:.1f}" y="{up - 6:.1f}">{escape(tag)}</text>'
        for across, up, tag in zip(xs, ys, series.tags, strict=False)
    )
    return f'<path class="{series.style}" stroke="{series.colour}" d="{path}"/>{"".join(tags)}'
