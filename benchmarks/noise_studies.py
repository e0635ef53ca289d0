"""Studies on given features, whose response is noise or has one planted effect."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from common import DATA
from scipy.special import ndtr
from scipy.stats import nbinom, norm

import widefit as wf

RESPONSES = (
    *("normal", "log-normal", "outlier", "even classes", "3% cases"),
    *("overdispersed", "zero-heavy", "many events", "few events"),
    *("stages", "negative binomial", "matched sets"),
)
MATRICES = {
    "16S counts": "raw/kostic_crc",
    "microarray": "real/dbcd",
    "SNPs": "real/mice_bmi",
    "cell counts": "raw/pbmc_facs",
    "rare variants": None,
}
DESIGNS = ("plain", "covariates", "weights", "tied weights", "subjects", "paired", "strata")
_CLASSES, _COUNTS = (
    {"even classes": 0.5, "3% cases": 0.03},
    ("overdispersed", "zero-heavy", "negative binomial"),
)
_FAMILIES = dict.fromkeys(_COUNTS, "poisson") | {"negative binomial": "negbin", "stages": "ordinal"}
_EVENTS = {"many events": 0.7, "few events": 0.08}
_ROWS, _SUBJECTS, _SPECIMENS = 240, 60, 24
_STANDS_IN = 0.9  # A correlation with the planted feature.


def rare_variants(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    return rng.binomial(2, rng.uniform(0.002, 0.02, p), (n, p)).astype(float)


@cache
def features(name: str) -> np.ndarray:
    if MATRICES[name] is None or not (path := DATA / f"{MATRICES[name]}.npz").exists():
        return rare_variants(np.random.default_rng(0), 1000, 2000)
    x = np.load(path)["x"]
    return np.asfortranarray(x[:, np.count_nonzero(x != np.median(x, axis=0), axis=0) > 1])


def _scores(values: np.ndarray) -> np.ndarray:
    """Normal scores."""
    return norm.ppf((np.argsort(np.argsort(values)) + 0.5) / len(values))


def _respond(kind: str, latent: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A response that rises with a latent value, which is about standard normal."""
    if kind in _CLASSES:
        values = np.unique(latent)  # At least three specimens are cases.
        return {"y": latent >= values[-max(round(_CLASSES[kind] * len(values)), 3)]}
    if kind in _EVENTS:
        death = -np.log(ndtr(latent).clip(1e-12, 1 - 1e-12)) / rng.uniform(0.5, 1.5, len(latent))
        end = rng.uniform(0.5, 1.5, len(latent))
        end *= np.quantile(death / end, _EVENTS[kind])
        return {"time": np.minimum(death, end), "event": death <= end}
    if kind in _COUNTS:
        size, mean = {"overdispersed": (2.0, 5.0), "zero-heavy": (0.2, 2.0)}.get(kind, (0.5, 5.0))
        depth = rng.lognormal(0, 1, len(latent))
        share = ndtr(latent).clip(1e-9, 1 - 1e-9)
        return {"y": nbinom.ppf(share, size, size / (size + mean * depth)), "depth": depth}
    if kind == "stages":  # The last is rare.
        return {"y": np.digitize(latent, np.quantile(np.unique(latent), [0.45, 0.7, 0.88]))}
    if kind == "outlier":
        latent = latent + 15 * (np.arange(len(latent)) == rng.integers(len(latent)))
    return {"y": np.exp(latent) if kind == "log-normal" else latent}


def _matched(latent: np.ndarray, weights: pd.Series, design: str, cohort: int) -> dict[str, Any]:
    """The highest of each four rows is a case; or of two, one from each specimen of a donor."""
    rows, each = np.arange(len(latent)), _ROWS // _SPECIMENS
    sets = rows // (2 * each) * each + rows % each if design == "paired" else rows // 4
    highest = pd.Series(latent).groupby(sets).transform("max").to_numpy()
    shared = weights.groupby(sets).transform("first")
    return {"y": latent == highest, "set": sets + 1000 * cohort, "w": shared}


@dataclass(frozen=True)
class Study:
    """Two cohorts, each a table and its features, with independent responses."""

    kind: str
    design: str
    old: tuple[pd.DataFrame, pd.DataFrame]
    fresh: tuple[pd.DataFrame, pd.DataFrame]
    planted: str

    @classmethod
    def draw(
        cls, source: np.ndarray, kind: str, design: str, p: int, z: float, rng: np.random.Generator
    ) -> "Study":
        """The planted effect has a score of about `z`, on the latent scale."""
        x = source[:, rng.choice(source.shape[1], p, replace=False)].astype(float)
        loadings, cohorts, planted = rng.normal(size=x.shape[1]), [], None
        for number in range(2):
            own, table, latent = _cohort(x, design, loadings, rng)
            if planted is None:  # No test can tell a feature of a few rows from an outlier.
                moved = np.count_nonzero(own != np.median(own, axis=0), axis=0)
                planted = rng.choice(np.flatnonzero(moved >= min(10, moved.max())))
            effect = (own[:, planted] - own[:, planted].mean()) / (own[:, planted].std() or 1.0)
            units = {"subjects": 2 * _SUBJECTS, "paired": _SPECIMENS / 4}.get(design)
            units = units or table["w"].sum() ** 2 / (table["w"] ** 2).sum()
            if design == "paired":
                effect = pd.Series(effect).groupby(latent).transform("mean").to_numpy()
                effect = effect / (effect.std() or 1.0)
            response = _respond(kind, latent + z / np.sqrt(units) * effect, rng)
            if design == "paired" and kind == "even classes" and not z:
                response = {"y": np.arange(len(own)) * _SPECIMENS // len(own) % 2 == 1}
            if kind == "matched sets":
                response = _matched(response["y"], table["w"], design, number)
            table = table.assign(**response, subject=table["subject"] + 1000 * number)
            cohorts.append((table, pd.DataFrame(own).add_prefix("g")))
        return cls(kind, design, *cohorts, f"g{planted}")

    @property
    def has_classes(self) -> bool:
        return self.kind in _CLASSES or self.kind == "matched sets"

    def confirming(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """New rows of noise. Both cohorts come from one matrix, so the columns trade names."""
        table, x = self.fresh
        return table, x.set_axis(np.roll(x.columns, len(x.columns) // 2), axis=1)

    def methods(self, names: list[str]) -> list[str]:
        """Those that take this response."""
        other = {"srp"} if self.has_classes else {"sda", "rank_features"}
        return [name for name in names if name not in other]

    def fit(self, method: Callable[..., Any], **options: Any) -> Any:
        survival, kept = self.kind in _EVENTS, {"covariates": ["a", "b"]}.get(self.design, [])
        terms = [".", *kept]
        if self.design == "strata":
            terms += ["strata(site)" if survival else "site"]
            kept = [] if survival else ["site"]
        terms += ["strata(set)"] * (self.kind == "matched sets")
        if self.kind in _FAMILIES and method in (wf.sis, wf.blend):
            terms += ["offset(log(depth))"] * (self.kind in _COUNTS)
            options = {"family": _FAMILIES[self.kind], **options}
        options |= {"weights": "w"} if "weights" in self.design else {}
        options |= {"groups": "subject"} if self.design in ("subjects", "paired") else {}
        formula = f"{'Surv(time, event)' if survival else 'y'} ~ {' + '.join(terms)}"
        return method(formula, self.old[0], x=self.old[1], keep=kept, **options)

    def among(self, terms: Iterable[str]) -> list[str]:
        """The terms that are features."""
        return [term for term in terms if term in self.old[1]]

    def standing_in(self, terms: Iterable[str]) -> list[str]:
        x = self.old[1]
        return [t for t in self.among(terms) if abs(x[t].corr(x[self.planted])) > _STANDS_IN]

    def permutation_finds(self, level: float, rng: np.random.Generator) -> float:
        """Whether the planted feature beats the best of the permuted ones, by its correlation.

        Only a plain design has so simple an exact test.
        """
        if self.design != "plain" or self.kind == "matched sets":
            return np.nan
        (table, x), y = self.old, self.old[0].get("y")
        if y is None:  # Log-rank scores.
            table = table.sort_values("time")
            hazard = (table["event"] / np.arange(len(table), 0, -1)).cumsum()
            y = (table["event"] - hazard).sort_index()
        elif "depth" in table:
            y = y - table["depth"] * y.sum() / table["depth"].sum()
        y, z = y.to_numpy(float), ((x - x.mean()) / x.std()).fillna(0.0)
        null = np.abs(rng.permuted(np.tile(y, (999, 1)), axis=1) @ z.to_numpy()).max(axis=1)
        return float(np.sum(null >= abs(y @ z[self.planted])) + 1 <= 1000 * level)

    def errors(self, method: Callable[..., Any], seed: int) -> list[float]:
        """Its squared error on the new cohort, and that of the design's terms with no features.

        `sda` weighs the classes alike, and only `sis` and `blend` take the exposure of counts.
        """
        (table, x), weights = self.fresh, self.fresh[0]["w"]
        blank = replace(self, old=(self.old[0], 0 * self.old[1].iloc[:, :2]))
        if method is wf.sda:
            own, weights = (
                t["w"] / t.groupby("y")["w"].transform("sum") for t in (self.old[0], table)
            )
            blank = replace(blank, old=(self.old[0].assign(w=own), blank.old[1]))
        elif self.kind in _COUNTS and method not in (wf.sis, wf.blend):
            blank = replace(blank, kind="normal")
        options = {"weights": "w"} if method is wf.sda else {}
        found = []
        for fit in (self.fit(method, seed=seed), blank.fit(wf.sis, tune="ebic", **options)):
            guess = fit.predict(table, "prob" if self.has_classes else "response", x=x).to_numpy()
            errors = (table["y"] - (guess[:, 1] if self.has_classes else guess)) ** 2
            found.append(float(np.average(errors, weights=weights)))
        return found


def _cohort(
    x: np.ndarray, design: str, loadings: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Features, the design's columns, and a latent response that those alone affect."""
    n = _ROWS if design in ("subjects", "paired") else min(_ROWS, len(x))
    own, latent = x[rng.choice(len(x), n, replace=n > len(x))], rng.normal(size=n)
    table = pd.DataFrame({"subject": np.arange(n), "w": 1.0})
    scaled = (own - own.mean(axis=0)) / own.std(axis=0).clip(1e-9)
    size, axis = (
        _scores(v + 1e-6 * rng.normal(size=n)) for v in ((scaled**2).mean(1), scaled @ loadings)
    )
    if design == "covariates":
        table["a"], table["b"] = (0.8 * v + 0.6 * rng.normal(size=n) for v in (size, axis))
        latent = 0.8 * latent + 0.42 * (table["a"] + table["b"]).to_numpy()
    elif "weights" in design:
        table["w"] = np.exp(size if design == "tied weights" else rng.normal(size=n))
    elif design == "strata":
        site = np.digitize(0.8 * size + 0.6 * rng.normal(size=n), [-0.5, 0.5])
        table["site"], latent = np.array(list("abc"))[site], 0.9 * latent + 0.4 * (site - 1)
    elif design != "plain":  # Each value is the specimen's, or else the row's own.
        count = _SUBJECTS if design == "subjects" else _SPECIMENS
        specimen, shared = np.arange(n) * count // n, x[rng.choice(len(x), count, replace=False)]
        own = np.where(
            rng.random(own.shape) < rng.uniform(0.2, 0.9, x.shape[1]), shared[specimen], own
        )
        table["subject"], between = specimen // (1 + (design == "paired")), latent[:count][specimen]
        latent = between if design == "paired" else 0.8 * between + 0.6 * rng.normal(size=n)
    return own, table, latent
