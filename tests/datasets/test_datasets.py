import widefit as wf


def test_khan():
    train, test = wf.datasets.khan(split=True)
    assert train["tumor"].value_counts().to_dict() == {"EWS": 23, "RMS": 20, "NB": 12, "BL": 8}
    assert test["tumor"].value_counts().to_dict() == {"EWS": 6, "NB": 6, "RMS": 5, "BL": 3}
    assert wf.datasets.khan().shape == (83, 2309)


def test_nhefs_holds_nothing_that_reveals_death():
    data = wf.datasets.nhefs()
    assert (len(data), data["death"].sum()) == (1629, 318)
    assert not [name for name in data if "82" in name or "dth" in name or name in ("qsmk", "sbp")]
    assert set(data["diabetes"].dropna()) == set(data["hbp"].dropna()) == {0, 1}


def test_nutrimouse_and_digits():
    genes, lipids = wf.datasets.nutrimouse(split=True)
    assert (genes.shape, lipids.shape) == ((40, 120), (40, 21))
    assert lipids.sum(axis=1).between(99, 101).all()  # Percentages of all fatty acids.
    assert wf.datasets.digits()["digit"].value_counts().tolist() == [200] * 10


def test_each_call_gives_a_fresh_frame():
    data = wf.datasets.nhefs()
    data["death"] = 0
    assert wf.datasets.nhefs()["death"].sum() == 318


def test_pbmc_holds_whole_counts():
    data = wf.datasets.pbmc()
    counts = data.drop(columns="cell_type")
    assert data["cell_type"].nunique() == 10
    assert set(counts.dtypes.map(str)) == {"int64"}
    assert (counts.min(axis=None), counts.max(axis=None)) == (0, 259)
