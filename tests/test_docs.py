"""Every example in the manual runs, every vignette runs, and every link leads somewhere."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import widefit as wf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), scope)
    printed = capsys.readouterr().out
    for shown in blocks(page, "output"):
        assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


@pytest.mark.parametrize("script", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda p: p.name)
def test_vignettes_run_and_save_pictures(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))
    if script.name == "report.py":
        assert "<table" in (tmp_path / "report.html").read_text("utf-8")
        assert "![The model](report_1.png)" in (tmp_path / "report.md").read_text("utf-8")


def test_the_reference_covers_the_public_names(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/build_api.py", tmp_path], check=True)
    for package in (wf, wf.datasets, wf.simulate, wf.estimators):
        page = (tmp_path / f"{package.__name__.replace('.', '/')}.html").read_text("utf-8")
        for name in set(package.__all__) - {"datasets", "simulate", "estimators"}:
            assert f'id="{name}"' in page
    assert 'id="Fit.scramble_test"' in (tmp_path / "widefit.html").read_text("utf-8")
