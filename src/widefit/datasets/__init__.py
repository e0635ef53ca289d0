"""Five real data sets. Each call returns a fresh DataFrame, and needs no network."""

from functools import cache as _cache
from importlib.resources import files as _files
from typing import Literal, overload

import pandas as pd

from widefit._arguments import flag as _flag

__all__ = ["digits", "khan", "nhefs", "nutrimouse", "pbmc"]

_LIPIDS = 21


@_cache
def _table(name: str) -> pd.DataFrame:
    with (_files(__name__) / "data" / f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip").copy()


@overload
def khan(split: Literal[False] = False) -> pd.DataFrame: ...
@overload
def khan(split: Literal[True]) -> tuple[pd.DataFrame, pd.DataFrame]: ...
def khan(split: bool = False) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Small round blue cell tumours: 83 samples of 2,308 genes (Khan et al., 2001).

    The response `tumor` is BL (Burkitt lymphoma), EWS (Ewing sarcoma), NB (neuroblastoma) or RMS
    (rhabdomyosarcoma). The genes `G0001` to `G2308` are log expression ratios.

    Parameters
    ----------
    split : bool
        Return the study's 63 training and 20 test rows as two frames.

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> train.shape, test.shape
    ((63, 2309), (20, 2309))
    """
    table = _table("khan")
    data, training = table.drop(columns="split").copy(), table["split"] == "train"
    return (data[training].copy(), data[~training].copy()) if _flag("split", split) else data


def nhefs(survival: bool = False) -> pd.DataFrame:
    """Smokers examined in 1971-75, from the NHANES I Epidemiologic Follow-up Study: 1,629 rows.

    The response `death` is death by 1992. The other columns date from the first examination.
    `sex` is 1 for women, `race` is 1 for Black or other, and diagnoses and medicines are 1 for
    ever. Unknown answers are missing; some questions were put to only half the subjects, so
    `death ~ .` needs `missing="median"`.

    Parameters
    ----------
    survival : bool
        Add `months`, from the start of 1983 to death or the end of 1992, for `Surv(months, death)`.

    Examples
    --------
    >>> import widefit as wf
    >>> int(wf.datasets.nhefs()["death"].sum())
    318
    """
    table = _table("nhefs").copy()
    return table.join(_table("nhefs_survival")) if _flag("survival", survival) else table


@overload
def nutrimouse(split: Literal[False] = False) -> pd.DataFrame: ...
@overload
def nutrimouse(split: Literal[True]) -> tuple[pd.DataFrame, pd.DataFrame]: ...
def nutrimouse(split: bool = False) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Liver genes and fatty acids of 40 mice (Martin et al., 2007).

    The columns are `genotype`, `diet`, 21 fatty acids (`C14.0` to `C22.6n.3`) and 120 genes.

    Parameters
    ----------
    split : bool
        Return the genes and the fatty acids as two frames, to give as `x=` and `y=`.

    Examples
    --------
    >>> import widefit as wf
    >>> genes, lipids = wf.datasets.nutrimouse(split=True)
    >>> genes.shape, lipids.shape
    ((40, 120), (40, 21))
    """
    table = _table("nutrimouse")
    if _flag("split", split):
        return table.iloc[:, 2 + _LIPIDS :].copy(), table.iloc[:, 2 : 2 + _LIPIDS].copy()
    return table.copy()


def digits() -> pd.DataFrame:
    """Handwritten digits, the UCI Multiple Features data: 2,000 rows of 649 features.

    The response `digit` is a category from 0 to 9, with 200 rows each. The features are Fourier
    (`fou`), profile (`fac`), Karhunen-Loeve (`kar`), pixel (`pix`), Zernike (`zer`) and
    morphological (`mor`) measures.

    Examples
    --------
    >>> import widefit as wf
    >>> wf.datasets.digits().shape
    (2000, 650)
    """
    table = _table("digits").copy()
    table["digit"] = table["digit"].astype("category")
    return table


def pbmc() -> pd.DataFrame:
    """Raw counts of 765 genes in 700 blood cells of one donor (Zheng et al., 2017).

    The response `cell_type` is one of ten. The study gave each cell the type of the purified
    population whose expression it most resembles.

    Examples
    --------
    >>> import widefit as wf
    >>> wf.datasets.pbmc().shape
    (700, 766)
    """
    return _table("pbmc").copy()
