"""Gather the site's pages for MkDocs.

The site has the repository's layout, so that one relative link serves in both.
"""

import importlib
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
WRITTEN = ["README.md", "CITATION.cff", "datasets/README.md", "vignettes/README.md"]
MODULES = ["datasets", "simulate", "estimators"]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    site = Files([file for file in files if file.src_dir != config.docs_dir])  # The theme's.

    def add(name: str, **source: str) -> None:
        site.append(File.generated(config, name, **source))

    manual = [path for path in (ROOT / "docs").rglob("*.*") if path.suffix not in (".py", ".pyc")]
    for path in [*(ROOT / name for name in WRITTEN), *sorted(manual)]:
        add(path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
    for path in sorted((ROOT / config.extra["vignettes"]).iterdir()):
        add(f"vignettes/{path.name}", abs_src_path=str(path))
    add("LICENSE.txt", abs_src_path=str(ROOT / "LICENSE"))

    for heading, names in _public_names().items():
        for name in names:
            add(f"reference/{name}.md", content=f"::: widefit.{name}")
        entries = [{name: f"reference/{name}.md"} for name in names]
        _section(config, "Reference").append({heading: entries})

    _list_other_pages(site, config)
    return site


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Adapt what GitHub and the site read differently."""
    markdown = re.sub(r"(\]\([./]*(?:vignettes/)?\w+)\.py\)", r"\1.md)", markdown)
    markdown = markdown.replace("](LICENSE)", "](LICENSE.txt)")
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)


def _public_names() -> dict[str, list[str]]:
    widefit = importlib.import_module("widefit")
    names = [name for name in widefit.__all__ if name not in MODULES]
    errors = [name for name in names if name.endswith(("Error", "Warning"))]
    return {
        "Functions": [name for name in names if name.islower()],
        "Classes": [name for name in names if not name.islower() and name not in errors],
        "Modules": MODULES,
        "Errors": errors,
    }


def _section(config: MkDocsConfig, title: str) -> list[Any]:
    return next(entry[title] for entry in config.nav if title in entry)


def _list_other_pages(site: Files, config: MkDocsConfig) -> None:
    """Put each page that mkdocs.yml does not name at the end of its folder's section."""
    listed = str(config.nav)
    sections = {"vignettes/": "Vignettes", "docs/figures/": "Figures", "docs/": "Manual"}
    for file in site.documentation_pages():
        if repr(file.src_uri) not in listed:
            title = next(sections[start] for start in sections if file.src_uri.startswith(start))
            _section(config, title).append(file.src_uri)
