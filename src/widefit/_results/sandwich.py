"""Which standard errors a study's design calls for, in statsmodels' terms."""

from typing import Any

from widefit._engine.model.sample import Sample


def covariance_options(sample: Sample) -> dict[str, Any]:
    """Arguments of `fit`: cluster-robust errors under groups, and sandwich ones under weights."""
    if sample.groups is not None:
        return {"cov_type": "cluster", "cov_kwds": {"groups": sample.groups}}
    return {} if sample.weights is None else {"cov_type": "HC0"}
