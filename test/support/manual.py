"""Reads the manual, for the tests that hold it against the code."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def text_of(page, section=None):
    """A page under docs/, or what stands under one of its second-level headings."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return text if section is None else text.split(f"\n## {section}\n")[1].split("\n## ")[0]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
