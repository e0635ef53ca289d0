"""A linear model of SNPs, as one file that both `plink2 --score` and `--read-freq` read."""

import numpy as np
import pandas as pd

from widefit._design.inputs.table import listing
from widefit._design.new_data import matrix_readers, raw_reader
from widefit._design.reader import JoinedReader, Reader
from widefit._design.study.response import Response
from widefit._engine.model.predictor import Affine, Predictor
from widefit._errors import ArgumentError, warn


def score_file(reader: Reader, predictor: Predictor, response: Response) -> bytes:
    """A line for each SNP: its identifier, counted allele, weights, other allele and fill."""
    reader, parts = raw_reader(reader), matrix_readers(reader)
    if not parts or parts[0].snps is None:
        raise ArgumentError("`to_plink` needs a fit to a PLINK fileset, which names the alleles.")
    linear = predictor.output or predictor.scores
    if not isinstance(linear, Affine) or predictor.basis is not None:
        raise ArgumentError("PLINK sums weights of single SNPs, and this model is not such a sum.")
    columns = predictor.columns
    inside = (
        reader.layout.inside(columns)
        if isinstance(reader, JoinedReader)
        else np.full(len(columns), reader is parts[0])
    )
    computed = {
        name
        for part in parts
        if part is not reader and part is not getattr(reader, "block", None)
        for name in part.names
    }
    if used := [
        name for own in reader.inputs(columns[~inside]) for name in own if name in computed
    ]:
        raise ArgumentError(
            "PLINK sums weights of single SNPs, but the formula transforms or crosses "
            f"{listing(dict.fromkeys(used))}."
        )
    at = np.flatnonzero(inside & linear.slopes.any(axis=1))
    if not at.size:
        raise ArgumentError("The model has no SNP, so there are no weights to write.")
    at = at[np.argsort(columns[at])]
    own = reader.layout.of_block(columns[at]) if isinstance(reader, JoinedReader) else columns[at]
    snps = parts[0].snps.take(np.searchsorted(parts[0].columns, own))
    if snps.vague.any():
        raise ArgumentError(
            "PLINK finds SNPs by their identifiers, and "
            f"{listing(snps.take(np.flatnonzero(snps.vague)).names)} have none of their own. Name "
            "them with `plink2 --set-all-var-ids`, and fit again."
        )
    if not inside.all():
        warn(
            "The file holds only SNPs. Add the effects of "
            f"{listing(reader.names_of(columns[~inside]))} to PLINK's scores."
        )
    outputs = linear.slopes.shape[1]
    labels = (
        response.levels
        if predictor.output and len(response.levels) == outputs
        else range(1, outputs + 1)
    )
    names = ["WEIGHT"] if outputs == 1 else ["_".join(["WEIGHT", *str(k).split()]) for k in labels]
    assert predictor.fills is not None
    table = {
        "#ID": snps.identifiers,
        "ALT": snps.alleles[:, 0],
        **dict(zip(names, linear.slopes[at].T, strict=True)),
        "REF": [other.partition(",")[0] for other in snps.alleles[:, 1]],
        "ALT_FREQS": predictor.fills[at] / 2,
    }
    return str(
        pd.DataFrame(table).to_csv(sep="\t", index=False, lineterminator="\n", na_rep="NA")
    ).encode()
