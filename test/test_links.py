"""Every link within the manual, and every page that the source names, leads somewhere."""

import re

import pytest
from manual import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them, which numbers a repeated heading."""
    found = set()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        name = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        numbered = (f"{name}-{count}" if count else name for count in range(len(found) + 1))
        found.add(next(each for each in numbered if each not in found))
    return found


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)]*)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_a_broken_link_is_noticed(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "# `run` it, now\n# Twice\n# Twice\n```sh\n# comment\n```\n"
        "[`a`](#run-it-now) [b](a.md#twice-1) [c](#twice-2) [d](#comment) ![e](b.png) [f](https://example.org)"
    )
    assert broken_links(page) == ["#twice-2", "#comment", "b.png"]


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in prose(PAGES[0])] == []


def test_the_pages_that_the_source_names_exist():
    named = {
        name
        for folder in ("benchmarks", "config", "examples", "launch", "src/lookahead")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".yaml")
        for name in re.findall(r"docs/[\w-]+\.md", path.read_text(encoding="utf-8"))
    }
    assert named and [name for name in named if not (ROOT / name).is_file()] == []
