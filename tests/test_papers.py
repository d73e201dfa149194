import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytest.importorskip("altair", reason="needs the plot extra")
FIGURES = {"deepcache": "356", "la_e2": "24t", "fnn": "36789", "pa_cache": "345678"}


@pytest.mark.parametrize("paper", FIGURES)
def test_quick_mode_draws_every_figure(paper, tmp_path):
    command = [sys.executable, "-m", f"examples.papers.{paper}", "--quick", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {figure.name[0] for figure in tmp_path.rglob("*.png")} == set(FIGURES[paper])
    assert "hazard" in done.stdout
