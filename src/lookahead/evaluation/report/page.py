"""The frame, headings and tables of a report. Every piece of text is escaped here or in a chart."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1c2128;background:#fff;
max-width:920px;margin:2em auto;padding:0 1em}
h1{font-size:1.5em;overflow-wrap:anywhere}h2{font-size:1.15em;margin:1.8em 0 .2em}
p{margin:.3em 0;color:#57606a}
.figures{display:flex;flex-wrap:wrap;gap:.6em}
.figures div{background:#f3f5f7;border-radius:6px;padding:.5em .9em}
.figures b{display:block;font-size:1.25em}.figures span,figcaption{font-size:.85em;color:#57606a}
.warning{background:#fff4d6;border-left:4px solid #e69f00;color:#1c2128;padding:.4em .8em;margin:.6em 0}
.verdict{font-size:1.1em;padding:.6em .8em;color:#1c2128;background:#fde3dc;border-left:4px solid #d55e00}
.trusted{background:#e0f4ec;border-color:#009e73}
table{border-collapse:collapse;margin:.6em 0;font-variant-numeric:tabular-nums}
th,td{text-align:left;padding:.2em 1.4em .2em 0;border-bottom:1px solid #e3e6ea}
details td,p{overflow-wrap:anywhere}
figure{margin:.4em 0}figcaption{text-align:right}figcaption span{margin-left:1.2em}
figcaption i{display:inline-block;width:.8em;height:.8em;margin-right:.35em;border-radius:2px}
svg{width:100%}svg text{font-size:12px;fill:#444c56}.grid{stroke:#e3e6ea}details{margin-top:2em}
.line,.dots,.marks,.rules{fill:none;stroke-linecap:round;stroke-linejoin:round}
.line{stroke-width:1.2}.dots{stroke-width:3;opacity:.65}.marks{stroke-width:9}.rules{opacity:.5}
"""


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>\n"
        + "\n".join(part for part in parts if part)
        + "\n</body></html>\n"
    )


def section(heading: str, explanation: str, *content: str) -> str:
    """Nothing, if there is no content."""
    return f"<h2>{escape(heading)}</h2>{paragraph(explanation)}{''.join(content)}" if any(content) else ""


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def figures(values: Mapping[str, object]) -> str:
    tiles = (f"<div><b>{escape(shown(v))}</b><span>{escape(name)}</span></div>" for name, v in values.items())
    return f'<div class="figures">{"".join(tiles)}</div>'


def verdict(text: str, is_trusted: bool) -> str:
    return f'<p class="verdict{" trusted" * is_trusted}">{escape(text)}</p>'


def warnings(messages: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{escape(message)}</p>' for message in messages)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(shown(cell))}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>" if body else ""


def settings_table(settings: Mapping[str, object]) -> str:
    rows = table(("setting", "value"), [(name, str(value)) for name, value in sorted(settings.items())])
    return f"<details><summary>All settings</summary>{rows}</details>"


def shown(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "none"
    if isinstance(value, float):
        return f"{value:.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)
