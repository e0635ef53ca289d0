"""The manual's examples and the vignettes run, every link leads somewhere, and the site builds."""

import re
import runpy
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config

import widefit as wf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "vignettes/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
VIGNETTES = sorted((ROOT / "vignettes").glob("*.py"))
weave = runpy.run_path(str(ROOT / "docs/site/weave.py"))["weave"]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


@pytest.mark.parametrize("script", VIGNETTES, ids=lambda p: p.name)
def test_vignettes_run_and_save_pictures(script, tmp_path):
    assert weave(script, tmp_path)
    assert list(tmp_path.glob("*.png"))
    page = (tmp_path / f"{script.stem}.md").read_text("utf-8")
    assert all(f"]({picture.name})" in page for picture in tmp_path.glob("*.png"))
    if script.name == "tutorial.py":
        assert "<table" in (tmp_path / "tumours.html").read_text("utf-8")
        assert "](tumours.html)" in page
        assert wf.load(tmp_path / "tumours.wf").selected


def test_a_page_has_its_prose_code_output_and_warnings_in_order(tmp_path):
    code = "import warnings\nprint(6 * 7)\nwarnings.warn('Careful.')"
    script = tmp_path / "small.py"
    script.write_text(f"# %% [markdown]\n# # Title\n#\n# Prose.\n\n# %%\n{code}\n")
    weave(script, tmp_path)
    page = (tmp_path / "small.md").read_text("utf-8")
    output = "```output\n42\nUserWarning: Careful.\n```"
    assert page == f"# Title\n\nProse.\n\n```python\n{code}\n```\n\n{output}\n"


def test_the_site_builds_offline_and_covers_the_public_names(tmp_path):
    woven, site = tmp_path / "woven", tmp_path / "site"
    for script in VIGNETTES:
        weave(script, woven, run=False)
    config = load_config(str(ROOT / "mkdocs.yml"), site_dir=str(site))
    config.extra["vignettes"] = woven
    build(config)  # It is strict, so a broken link or a page outside the navigation fails here.

    reference = "".join(page.read_text("utf-8") for page in site.glob("reference/*.html"))
    for package in (wf, wf.datasets, wf.simulate, wf.estimators):
        for name in package.__all__:
            assert f'id="{package.__name__}.{name}"' in reference
    assert 'id="widefit.Fit.scramble_test"' in reference
    assert "{shared}" not in reference
    for page in site.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*="(https?:)?//', page.read_text("utf-8"))
    assert "Surv(months" in (site / "search/search_index.js").read_text("utf-8")
