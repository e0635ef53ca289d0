"""The fields that the format stores, so that a new one is refused and never silently lost."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from widefit._storage.fields import unsavable

# A field that is new here needs its writer, its reader, a line in docs/format.md and a file in
# tests/storage.
COVERED = {
    "TableReader": "encoding width numbered strata features",
    "MatrixReader": "columns names places width missing snps named layer",
    "JoinedReader": "terms block layout",
    "Layout": "start width",
    "Snps": "names identifiers vague chromosomes base_pairs alleles",
    "Strata": "names terms variables levels",
    "Encoding": "columns names plain products factors variables offsets impute",
    "Product": "start width atoms reduced",
    "Factor": "name sources expression reduced full levels rowwise",
    "Coding": "names matrix",
    "Variable": "label dtype categories ordered coded fill",
    "Expression": "code name scope state summaries logical",  # `logical` only chose the coding.
    "Response": "name kind levels names",
    "Predictor": "columns output link scores basis fills",
    "Baseline": "times log_hazards starts followed",
    "Link": "kind multiplier",
    "Affine": "center slopes level",
    "Average": "members",
    "FittedEstimator": "estimator center scale n_classes y_center y_scale present",
    "ProductBasis": "patterns names covariates",
    "SplineBasis": "covariates used center scale loadings splines",
    "NaturalSplines": "center scale low width knots mixing",
}
_NOT_ENTERED = ("scope", "estimator", "names", "levels", "categories", "label", "name", "fill")


def parts(value: Any) -> Iterator[Any]:
    """Every dataclass within a reader or a predictor. The user's own objects are not entered."""
    if is_dataclass(value):
        yield value
        value = [getattr(value, f.name) for f in fields(value) if f.name not in _NOT_ENTERED]
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts(item)


def check_covered(value: Any) -> None:
    """Refuse anything that the writers would pass over."""
    for part in parts(value):
        name = type(part).__name__
        for field in fields(part):
            if field.name not in COVERED.get(name, "").split():
                raise unsavable(f"the format has no place for `{name}.{field.name}`.")
