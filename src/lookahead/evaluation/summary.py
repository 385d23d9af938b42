"""summary.json: its version, and reading back the settings that it holds."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from lookahead.errors import LookaheadError
from lookahead.text import read_text

SUMMARY = "summary.json"
FORMAT_VERSION = 1


def read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise LookaheadError(f"{path}, line {error.lineno}: not JSON ({error.msg})") from None
    except RecursionError:
        raise LookaheadError(f"{path} is nested too deeply to be a summary") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise LookaheadError(
            f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade lookahead_pf"
        )
    if not isinstance(version, int) or not isinstance(summary.get("settings"), dict):
        raise LookaheadError(
            f"{path} is not the summary of a replay: it needs a whole format_version, and settings"
        )
    return dict(summary)
