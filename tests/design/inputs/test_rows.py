"""Row labels that conflict are never matched by position, on any route."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import widefit as wf
from widefit._design.inputs.rows import check_rows
from widefit._design.pairing import check_same_rows, shared_names

pytestmark = pytest.mark.filterwarnings("error::widefit.WidefitWarning")

PAIRS = pd.MultiIndex.from_tuples([("f1", "1"), ("f1", "2"), ("f2", "1")], names=["fid", "iid"])


def check(own, other):
    check_rows(*(i if isinstance(i, pd.Index) else pd.Index(i) for i in (own, other)), "They", "")


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ([7, 8, 10], ["7", "8", "10"]),
        ([7.0, 8.0, 10.0], ["007", "008", "010"]),
        (["P7", "P8", "P10"], ["p007", "p008 ", "p010"]),
        (PAIRS, ["f1_1", "f1_2", "f2_1"]),
        (PAIRS, [1, 2, 1]),
        (PAIRS, PAIRS.swaplevel()),
        (PAIRS, pd.MultiIndex.from_tuples([("f1", 1), ("f1", 2), ("f2", 1)])),
        (pd.date_range("2020-01-01", periods=3), ["2020-01-01", "2020-01-02", "2020-01-03"]),
    ],
)
def test_labels_agree_in_any_spelling_but_not_in_another_order(own, other):
    check(own, other)
    check(other, own)
    with pytest.raises(wf.DataError, match=r"different orders.*row 1 is"):
        check(own, pd.Index(other)[[1, 0, 2]] if isinstance(other, list) else other[[1, 0, 2]])


@pytest.mark.parametrize(
    ("own", "other", "message"),
    [
        (["a", "b", "c"], ["b", "c", "d"], "only some"),
        ([1, 2, 3], ["1", "2", "4"], "only some.*row 3"),
        (["P1", "P2", "P3"], ["P4", "P5", "P6"], "no row label in common"),
        (["1", "01", "2"], ["01", "1", "2"], "different orders"),
        (PAIRS, PAIRS[::-1], "different orders"),
        (range(3), ["2", "0", "1"], "different orders"),
    ],
)
def test_conflicts_are_refused(own, other, message):
    with pytest.raises(wf.DataError, match=message):
        check(own, other)


def test_labels_that_cannot_tell():
    check(range(3), ["c", "a", "b"])
    check([2, 5, 9], ["c", "a", "b"])
    for own, other in ((range(3), [1, 2, 3]), (["GSM1", "GSM2"], ["pt1", "pt2"])):
        with pytest.warns(wf.WidefitWarning, match="matched by position"):
            check(own, other)


@pytest.fixture
def study(table):
    data = table.set_axis([f"P{i}" for i in range(60)])
    return data[list("abcde")], data.assign(event=data.c > -1, site=np.arange(60) % 6)


ROUTES = {
    "y": lambda x, own, _: wf.sis(x=x, y=own.y),
    "frame": lambda x, own, _: wf.spls(x=x, y=own[["y", "pos"]], components=1, lam=0.1),
    "Surv": lambda x, own, _: wf.sis(x=x, y=wf.Surv(own.pos, own.event)),
    "one part": lambda x, own, right: wf.sis(x=x, y=wf.Surv(right.pos.to_numpy(), own.event)),
    "parts": lambda x, own, right: wf.Surv(right.pos, own.event),
    "validation": lambda x, own, right: wf.sis(x=x, y=right.y, validation=(x, own.y)),
    "of a matrix": lambda x, own, right: wf.sis(x=x.values, y=right.y, validation=(x, own.y)),
    "compare": lambda x, own, right: wf.compare({0: wf.sis(x=x + 1, y=right.y)}, (x, own.y)),
    "strata": lambda x, own, right: wf.sis(x=x, y=right.y).scramble_test(1, own.site),
    "groups": lambda x, own, right: wf.sis(x=x, y=right.y).stability(1, groups=own.site),
    "estimator": lambda x, own, _: wf.estimators.SISRegressor().fit(x, own.y),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=list(ROUTES))
def test_every_route_checks(route, study):
    x, clinic = study
    shuffled = clinic.sample(frac=1, random_state=0)
    for wrong in (shuffled, shuffled.rename(index={"P3": "P99"})):
        with pytest.raises(wf.DataError, match="matched by position"):
            route(x, wrong, clinic)
    route(x, shuffled.loc[x.index], clinic)


def test_a_filesets_subjects_are_its_labels(tmp_path):
    x = np.random.default_rng(0).integers(3, size=(40, 5)).astype(np.int8)
    ids = {"fid": [f"F{i // 2}" for i in range(40)], "iid": [f"{i + 1:04}" for i in range(40)]}
    to_bed(bed := tmp_path / "a.bed", x, properties=ids)
    y = x[:, 2] + np.linspace(0, 1, 40)
    fit = wf.sis(x=bed, y=pd.Series(y))
    for index in (ids["iid"], range(1, 41), pd.MultiIndex.from_arrays(list(ids.values()))):
        own = pd.Series(y, index)
        assert fit.update(y=own).coef.equals(fit.coef)
        for call in (
            lambda wrong: fit.update(y=wrong),
            lambda wrong: fit.update(validation=(bed, wrong)),
            lambda wrong: wf.compare({0: fit}, (bed, wrong)),
            lambda wrong: fit.scramble_test(1, wrong.round()),
        ):
            with pytest.raises(wf.DataError, match="different orders"):
                call(own[::-1])


def test_long_identifiers_stay_apart_as_groups(table):
    fit = wf.sis("y ~ a", table.assign(subject=10**18 + np.arange(60) // 2))
    assert fit._grouped("subject").sample.groups.max() == 29


def test_two_fits_share_rows_and_names(study):
    x, clinic = study
    y, counted = clinic.y.to_numpy(), x.set_axis([f"x{j}" for j in range(5)], axis=1)
    one, turned, bare, other = (
        wf.sis(x=given, y=y)._design for given in (counted, x[::-1], x.values, x.values + 1)
    )
    check_same_rows(one, bare, "They")
    with pytest.raises(wf.DataError, match="different orders"):
        check_same_rows(one, turned, "They")
    names = shared_names([one, bare, other])
    assert names[0] == names[1] and not set(names[0]) & set(names[2])
