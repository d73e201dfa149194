"""The manual's examples run, in order, as a reader would type them, and print what it shows."""

import os
import re
import runpy
import subprocess
import sys

import pytest

from tests.helpers import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Blocks marked `bash` are left out: they install, benchmark, or need a cluster or outside data.
EXAMPLE = re.compile(
    r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
# What a network learns varies a little by processor: its row in a table, and the verdict on it.
LEARNED = re.compile(
    r"^(?: *|.*objects +)(?:hazard|deepcache-lru|la-e2|fnn|pa-cache)[ :].*"
    r"|^Learning .*(?:\n +.*)*",
    re.MULTILINE,
)
FIGURE = re.compile(r"(\d+(?:\.\d+)?)")


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if EXAMPLE.search(p.read_text())],
    ids=lambda p: str(p.relative_to(ROOT)),
)
def test_examples_run(page, tmp_path):
    for folder in ("examples", "traces"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    environment = ENVIRONMENT | {
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    }
    for language, code, shown in EXAMPLE.findall(page.read_text()):
        command = (
            [sys.executable, "-c"] if language == "python" else ["bash", "-eo", "pipefail", "-c"]
        )
        done = subprocess.run(
            [*command, code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, code + done.stderr
        printed = " ".join((done.stderr + done.stdout).split())
        exact = LEARNED.sub("", shown)
        for line in exact.splitlines():
            if "..." not in line:
                assert " ".join(line.split()) in printed, code
        for passage in LEARNED.findall(shown):
            check_roughly(" ".join(passage.split()), printed)


def check_roughly(shown, printed):
    """The same words, and figures within 5%, or within 1.5 if they are small."""
    found = re.search(FIGURE.pattern.join(map(re.escape, FIGURE.split(shown)[::2])), printed)
    assert found, shown
    expected = [float(figure) for figure in FIGURE.findall(shown)]
    assert list(map(float, found.groups())) == pytest.approx(expected, rel=0.05, abs=1.5), shown


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(ROOT / "docs" / "generate.py")["pages"]().items():
        assert (ROOT / "docs" / "reference" / name).read_text() == text, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], path
