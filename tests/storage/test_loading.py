"""Files that are damaged, altered or too new get a clear refusal."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import widefit as wf
from widefit._storage import archive

STORED = Path(__file__).parent / "format_1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.wf"


def members_of(name):
    with zipfile.ZipFile(STORED / f"{name}.wf") as file:
        return {member: file.read(member) for member in file.namelist()}


def written(path, members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def altered(path, change, name="srp"):
    document = archive.read(STORED / f"{name}.wf")
    change(document)
    path.write_bytes(archive.pack(document))
    return path


def test_a_truncated_or_corrupt_file(path):
    whole = (STORED / "srp.wf").read_bytes()
    flipped = whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]
    for content in (*(whole[:size] for size in (2, 100, len(whole) // 2, -1)), flipped):
        path.write_bytes(content)
        with pytest.raises(wf.DataError, match="truncated or corrupt"):
            wf.load(path)


def test_other_kinds_of_file(path):
    with pytest.raises(wf.DataError, match="no file"):
        wf.load(path)
    for content in (b"", pickle.dumps([1]), written(path, {"a.txt": "a"}).read_bytes()):
        path.write_bytes(content)
        with pytest.raises(wf.DataError, match="not a saved widefit model"):
            wf.load(path)


def test_a_later_format(path):
    with pytest.raises(wf.DataError, match=r"format version 99.*Upgrade"):
        wf.load(altered(path, lambda d: d.update(version=99)))
    with pytest.raises(wf.DataError, match=r"addition 'frailty'.*upgrade"):
        wf.load(altered(path, lambda d: d.update(requires=["frailty"])))
    with pytest.raises(wf.DataError, match=r"kind of model 'network'.*upgrade"):
        wf.load(altered(path, lambda d: d["model"]["output"].update(kind="network")))


def test_an_optional_addition_is_passed_over_and_kept(path):
    wf.load(altered(path, lambda d: d.update(later={"values": np.ones(2)}))).save(path)
    assert archive.read(path)["later"]["values"].tolist() == [1, 1]


def test_an_archive_that_unpacks_to_a_huge_size(path):
    members = members_of("srp") | {"arrays/0.npy": bytes(40_000_000)}
    with pytest.raises(wf.TooLargeError, match="would unpack to 40,0"):
        wf.load(written(path, members))
    with pytest.raises(wf.DataError, match="compression"):
        wf.load(written(path, members_of("srp"), zipfile.ZIP_BZIP2))


def test_a_model_that_compresses_very_well_still_loads(path):
    assert wf.load(altered(path, lambda d: d.update(later=np.zeros(2_500_000)))).selected


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ({"descr": "<f8", "shape": (10**12,)}, "misstates"),
        ({"descr": "|O", "shape": (1,)}, "object"),
    ],
)
def test_an_arrays_header_is_checked_before_it_is_believed(header, reason, path):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"fortran_order": False, **header})
    members = members_of("srp") | {"arrays/0.npy": buffer.getvalue() + bytes(8)}
    with pytest.raises(wf.DataError, match=reason):
        wf.load(written(path, members))


def call(name, *arguments, kind="transform", **options):
    return {"kind": kind, "name": name, "arguments": arguments, "options": list(options.items())}


TEXT = {"kind": "constant", "value": "text"}


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        (call("print", TEXT), "transform 'print'"),
        (call("np.load", TEXT), "transform 'np.load'"),
        (call(".to_csv", TEXT), "transform '.to_csv'"),
        (call("@", TEXT, TEXT, kind="operator"), "operator '@'"),
        (call("print", TEXT, kind="function"), "breaks the format"),
        (call("log", TEXT, _context=TEXT), "option `_context`"),
        (call("str", TEXT, TEXT), "a call of `str`"),
        (call(".astype", TEXT, TEXT), "a type other than"),
        ({"kind": "code", "value": "print(1)"}, "kind of term 'code'"),
        ({"kind": "column", "position": 99}, "does not list"),
        ("print(1)", "'term' is absent or mistyped"),
    ],
)
def test_a_term_that_is_not_a_known_transform(term, reason, path):
    with pytest.raises(wf.DataError, match=reason):
        wf.load(altered(path, lambda d: d["inputs"]["factors"][0].update(term=term)))


def test_a_transform_never_learns_from_new_rows(path, table):
    def forget(document):
        spline = next(f for f in document["inputs"]["factors"] if f["name"].startswith("bs"))
        spline["term"]["learned"]["value"].pop()

    new = table.assign(grade="low", **{"HLA-A": 0.0})
    with pytest.raises(wf.DataError, match="lacks what it learned"):
        wf.load(altered(path, forget)).predict(new)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("srp", lambda d: d["model"]["output"].update(center=np.zeros(1))),
        ("srp", lambda d: d["model"].update(columns=d["model"]["columns"] + 100)),
        ("srp", lambda d: d["inputs"]["names"].pop()),
        ("srp", lambda d: d["inputs"]["products"].pop(0)),
        ("sda", lambda d: d["model"]["link"].update(kind="identity")),
        ("ranking-forest", lambda d: d["model"]["output"]["left"].fill(0)),
    ],
)
def test_parts_that_do_not_agree(name, change, path):
    with pytest.raises(wf.DataError, match="damaged"):
        wf.load(altered(path, change, name))


def test_any_absent_field_is_harmless_or_refused_clearly(path):
    members = members_of("sis-strata")
    document, refused = json.loads(members["model.json"]), 0
    for node in (document, document["inputs"], document["inputs"]["strata"], document["model"]):
        for key in list(node):
            value = node.pop(key)
            try:
                wf.load(written(path, members | {"model.json": json.dumps(document)}))
            except wf.DataError:
                refused += 1
            node[key] = value
    assert refused > 25
