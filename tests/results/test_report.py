"""`fit.report`: one file that holds what was asked for, with every name as text."""

import base64
import xml.etree.ElementTree as ET

import matplotlib.pyplot as plt
import numpy as np
import pytest

import widefit as wf

ODD = "<script>a & \"b\" 'c' $x_$</script>"


def report_of(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    assert [path.name for path in folder.iterdir()] == ["report.html"]
    page = ET.parse(folder / "report.html").getroot()
    return page, {s.find("h2").text: "".join(s.itertext()) for s in page.iter("section")}


@pytest.fixture
def fit(table):
    table["y"] = np.where(table["y"] > 1, ODD, "no")
    return wf.sis("y ~ .", table.rename(columns={"a": ODD}), tune="bic", size=3, seed=17)


def test_a_full_report(fit, tmp_path):
    test, own = fit.scramble_test(9, seed=4), plt.figure()
    page, sections = report_of(
        fit, tmp_path, title=ODD, scramble_test=test, stability=fit.stability(3), signals=True
    )
    assert list(sections) == [
        *("Model", "Cross-validation", "Scramble test", "Stability", "Signals"),
        *("More plots", "Reproducing it"),
    ]
    assert page.find("head/title").text == page.find("body/h1").text == ODD
    assert all(ODD in sections[name] for name in ("Model", "Stability", "Signals"))
    assert not {"script", "link", "iframe"} & {element.tag for element in page.iter()}
    assert f"{test.pvalue:.4g}" in sections["Scramble test"]
    assert "seed was 4" in sections["Scramble test"]
    error = wf.cross_validate(fit).metrics.loc["error", "mean"]
    assert f"{error:.4g}" in sections["Cross-validation"]
    for words in ("size=3", "Seed17", f"widefit {wf.__version__}", f"numpy {np.__version__}"):
        assert words in sections["Reproducing it"]
    images = list(page.iter("img"))
    assert len(images) == len(fit._plots()) + 4 + 3
    for image in images:
        scheme, content = image.get("src").split(",")
        assert scheme == "data:image/png;base64" and image.get("alt")
        assert base64.b64decode(content).startswith(b"\x89PNG")
    assert all(link.get("href").startswith("#") for link in page.iter("a"))
    assert plt.get_fignums() == [own.number]


def test_a_method_with_no_response(table, tmp_path):
    fit = wf.spca("~ a + b + c", table, lam=0.1)
    assert "predicts no response" in report_of(fit, tmp_path)[1]["Cross-validation"]
    for name in ("scramble_test", "signals"):
        with pytest.raises(wf.ArgumentError, match="`spca` has no"):
            fit.report(tmp_path / "other.html", **{name: True})


def test_a_cross_validation_that_fails_is_explained(table, tmp_path):
    fit = wf.srp("y ~ I(a.rank())", table, tau=1.0, lam=0.0)
    with pytest.warns(wf.WidefitWarning, match="no cross-validation"):
        sections = report_of(fit, tmp_path)[1]
    assert "depends on the other rows" in sections["Cross-validation"]


def test_results_must_be_this_fits(fit, tmp_path):
    other = fit.update(size=2)
    for wrong in (
        {"stability": other.stability(2)},
        {"signals": other.signals()},
        {"stability": 5},
    ):
        with pytest.raises(wf.ArgumentError, match="True, False or this fit's"):
            fit.report(tmp_path / "report.html", **wrong)
