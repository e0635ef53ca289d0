"""The `model` and the `baseline` of a document: from design columns to a prediction."""

from itertools import pairwise
from typing import Any

import numpy as np

from widefit._engine.adapters.classifiers import Average, FittedEstimator
from widefit._engine.inference.baseline import Baseline
from widefit._engine.model.bases import NaturalSplines, ProductBasis, SplineBasis
from widefit._engine.model.predictor import Affine, Link, Predictor, Transform
from widefit._storage.estimators import read_estimator, write_estimator
from widefit._storage.fields import (
    Node,
    array,
    field,
    one_of,
    optional_array,
    positions,
    require,
    unsavable,
)
from widefit._storage.values import read_values, write_values

_LINKS = ("identity", "matrix", "log", "logit", "probability", "cumulative")
_OUTPUTS = ("linear", "average", "regression", "logistic", "forest")
_KNOTS = 3  # Of a spline, which has as many curved functions.


def write_model(predictor: Predictor) -> Node:
    """Every part of a predictor."""
    if predictor.link.kind not in _LINKS:
        raise unsavable(f"the format has no link {predictor.link.kind!r}.")
    return {
        "columns": np.asarray(predictor.columns, dtype=np.int64),
        "fills": predictor.fills,
        "basis": predictor.basis and _write_basis(predictor.basis),
        "output": predictor.output and _write_output(predictor.output),
        "link": {"kind": predictor.link.kind, "multiplier": float(predictor.link.multiplier)}
        | ({"cutpoints": np.array(cuts)} if (cuts := predictor.link.cutpoints) else {}),
        "scores": predictor.scores and _write_output(predictor.scores),
    }


def read_model(node: Node) -> tuple[Predictor, int]:
    """The inverse of `write_model`, and the number of columns that the link is given."""
    columns = positions(node, "columns")
    basis, width = _read_basis(field(node, "basis", dict, None), len(columns))
    output, outputs = _read_output(field(node, "output", dict, None), width)
    link: Any = one_of(node["link"], "kind", _LINKS, "link")
    cuts = array(node["link"], "cutpoints", (None,)) if link == "cumulative" else np.empty(0)
    require((cuts[1:] >= cuts[:-1]).all(), "its cutpoints are out of order")
    predictor = Predictor(
        columns=columns,
        output=output,
        link=Link(link, field(node["link"], "multiplier", float), tuple(cuts.tolist())),
        scores=None if node["scores"] is None else _read_linear(node["scores"], width),
        basis=basis,
        fills=optional_array(node, "fills", (len(columns),)),
    )
    return predictor, outputs


def write_baseline(baseline: Baseline) -> list[Node]:
    """A Cox model's baseline hazard in each stratum."""
    return [
        {
            "times": baseline.times[start:end],
            "log_hazards": baseline.log_hazards[start:end],
            "followed": float(followed),
        }
        for (start, end), followed in zip(pairwise(baseline.starts), baseline.followed, strict=True)
    ]


def read_baseline(strata: list[Node]) -> Baseline:
    """The inverse of `write_baseline`."""
    times = [array(stratum, "times", (None,)) for stratum in strata]
    hazards = [array(s, "log_hazards", t.shape) for s, t in zip(strata, times, strict=True)]
    return Baseline(
        times=np.concatenate(times),
        log_hazards=np.concatenate(hazards),
        starts=np.cumsum([0, *map(len, times)]),
        followed=np.array([field(stratum, "followed", float) for stratum in strata]),
    )


def _write_output(output: Transform) -> Node:
    if isinstance(output, Affine):
        parts = {"center": output.center, "slopes": output.slopes, "level": output.level}
        return {"kind": "linear", **{k: np.asarray(v, np.float64) for k, v in parts.items()}}
    if isinstance(output, FittedEstimator):
        return write_estimator(output)
    if isinstance(output, Average):
        members = [
            {"inputs": _write_output(inputs), "output": _write_output(estimator)}
            for inputs, estimator in output.members
        ]
        return {"kind": "average", "members": members}
    raise unsavable(f"the format has no place for a {type(output).__name__}.")


def _read_output(node: Node | None, width: int) -> tuple[Transform | None, int]:
    """What maps rows of `width` columns, and how many columns it gives."""
    if node is None:
        return None, 0
    kind = one_of(node, "kind", _OUTPUTS, "kind of model")
    if kind == "linear":
        linear = _read_linear(node, width)
        return linear, len(linear.level)
    if kind != "average":
        estimator = read_estimator(node, width)
        return estimator, estimator.n_classes or 1
    members = []
    for member in field(node, "members", list):
        inputs = _read_linear(member["inputs"], width)
        members.append((inputs, read_estimator(member["output"], len(inputs.level))))
    counts = {estimator.n_classes or 1 for _, estimator in members}
    require(len(counts) == 1, "the members of its average do not agree")
    return Average(tuple(members)), counts.pop()


def _read_linear(node: Node, width: int) -> Affine:
    one_of(node, "kind", ("linear",), "kind of projection")
    level = array(node, "level", (None,))
    return Affine(
        array(node, "center", (width,)), array(node, "slopes", (width, len(level))), level
    )


def _write_basis(basis: Transform) -> Node:
    if isinstance(basis, ProductBasis):
        return {
            "kind": "products",
            "covariates": int(basis.covariates),
            "names": write_values(basis.names),
            "patterns": [write_values(pattern) for pattern in basis.patterns],
        }
    if not isinstance(basis, SplineBasis):
        raise unsavable(f"the format has no place for a {type(basis).__name__}.")
    splines = basis.splines
    return {
        "kind": "splines",
        "covariates": basis.covariates,
        "used": basis.used,
        "center": basis.center,
        "scale": basis.scale,
        "loadings": basis.loadings,
        "curves": {
            "center": splines.center,
            "scale": splines.scale,
            "low": splines.low,
            "width": splines.width,
            "knots": splines.knots,
            "mixing": splines.mixing,
        },
    }


def _read_basis(node: Node | None, width: int) -> tuple[Transform | None, int]:
    """What expands rows of `width` columns, and how many columns it gives."""
    if node is None:
        return None, width
    kind = one_of(node, "kind", ("products", "splines"), "kind of basis")
    covariates = field(node, "covariates", int)
    require(0 <= covariates <= width, "'covariates' is out of range")
    read = _read_products if kind == "products" else _read_splines
    basis, made = read(node, covariates, width - covariates)
    return basis, covariates + made


def _read_products(node: Node, covariates: int, width: int) -> tuple[Transform, int]:
    names = tuple(read_values(field(node, "names", list)))
    patterns = tuple(map(tuple, field(node, "patterns", list)))
    within = all(type(j) is int and 0 <= j < width for pattern in patterns for j in pattern)
    require(within and len(names) == width, "a pattern is out of range")
    return ProductBasis(patterns, names, covariates), len(patterns)


def _read_splines(node: Node, covariates: int, width: int) -> tuple[Transform, int]:
    used, curves = array(node, "used", (None,), np.bool_), field(node, "curves", dict)
    require(used.sum() == width, "its splines do not match its columns")
    center, scale = array(node, "center", used.shape), array(node, "scale", used.shape)
    loadings = optional_array(node, "loadings", (len(used), None))
    count = len(used) if loadings is None else loadings.shape[1]
    splines = NaturalSplines(
        **{key: array(curves, key, (count,)) for key in ("center", "scale", "low", "width")},
        knots=array(curves, "knots", (count, _KNOTS)),
        mixing=array(curves, "mixing", (count, 2 + _KNOTS, _KNOTS)),
    )
    return SplineBasis(covariates, used, center, scale, loadings, splines), count * (1 + _KNOTS)
