"""Whatever a file holds, `load` gives a model or a ValueError, and takes little memory for it."""

import datetime as dt
import io
import json
import random
import zipfile
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from support import peak_bytes, planted_data

import factorfit
from factorfit._model import archive

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

LABELS = [
    ("a", frozenset([1, 2.5])),
    Fraction(1, 3),
    Decimal("1.5"),
    np.str_("x"),
    dt.datetime(2020, 1, 1),
    pd.Timestamp("2020", tz="Europe/Paris"),
    pd.Period("2020Q1"),
    pd.Interval(pd.Timedelta(1), pd.Timedelta(2)),
]
ODD_VALUES = [None, True, 0, -1, 2**62, 10**400, 1e308, "", "nan", "1e999999999", "x" * 999, [], [[]], {}]


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "model.npz"
    table = pd.DataFrame(planted_data(100, 8, 2), columns=pd.Index(LABELS, tupleize_cols=False))
    factorfit.fit(table, 2).rotate("promax").save(path)
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def header_of(members):
    return json.loads(np.load(io.BytesIO(members["header.npy"])).item())


def packed(path, members, method=zipfile.ZIP_DEFLATED, **changes):
    """An archive whose checksums are right. A dict stands for a header."""
    with zipfile.ZipFile(path, "w", method, compresslevel=1) as file:
        for name, content in (members | {f"{name}.npy": new for name, new in changes.items()}).items():
            file.writestr(name, npy(json.dumps(content).encode()) if isinstance(content, dict) else content)
    return path


def outcome(path):
    """The model or the ValueError."""

    def attempt():
        try:
            return factorfit.load(path)
        except ValueError as error:
            return error

    result, peak = peak_bytes(attempt)
    assert peak < 5e6 and (isinstance(result, factorfit.FactorModel) or len(str(result)) < 1000)
    return result


@pytest.mark.parametrize("name", ["history", "loadings", "header"])
def test_a_member_that_unpacks_beyond_reason_is_refused_unread(name, members, path):
    error = outcome(packed(path, members, **{name: npy(np.zeros(10**7))}))
    assert f"past the size limit: its {name}.npy declares 80 MB" in str(error)


def test_the_limit_holds_without_compression_too(members, path, monkeypatch):
    packed(path, members, zipfile.ZIP_STORED, history=npy(np.zeros(10**6)))
    assert len(factorfit.load(path).history) == 10**6
    monkeypatch.setattr(archive, "LARGEST_MODEL", 7 * 10**6)
    assert "past the size limit" in str(outcome(path))


def test_a_member_that_understates_its_size_is_not_unpacked(members, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for name, content in members.items():
            file.writestr(name, content + bytes(3 * 10**7 * (name == "history.npy")))
        file.getinfo("history.npy").file_size = len(members["history.npy"])
    assert "damaged" in str(outcome(path))


@pytest.mark.parametrize("shape", [(10**12,), (-1,), (0, 10**18), (10**30,)])
def test_a_shape_is_not_believed(shape, members, path):
    preamble = io.BytesIO()
    np.lib.format.write_array_header_1_0(preamble, {"descr": "<f8", "fortran_order": False, "shape": shape})
    assert "damaged" in str(outcome(packed(path, members, loadings=preamble.getvalue())))


def test_an_unknown_member_is_not_read(members, path):
    header = header_of(members)
    header["arrays"].append("later")
    assert outcome(packed(path, members, header=header, later=bytes(10**7))).rotation == "promax"


def test_a_large_compressed_model_opens(path):
    names = [f"gene{number}" for number in range(400_000)]
    loadings = np.random.default_rng(0).normal(size=(len(names), 1))
    factorfit.FactorModel.from_parameters(loadings, np.ones(len(names)), names=names).save(path)
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    model = factorfit.load(packed(path, members))
    assert model.names == tuple(names) and np.array_equal(model.loadings, loadings)


@pytest.mark.parametrize(
    "label",
    [
        ["Fraction", "1e999999999"],
        ["Decimal", "sNaN"],
        ["numpy", "(999999999,)f8", "00"],
        ["numpy", "<U1", "ffffffff"],
        ["Timestamp", "now", None, "ns"],
        ["Timestamp", "2020-01-01T00:00:00", "dateutil/Europe/Paris", "ns"],
        ["frozenset", *(count * (2**61 - 1) for count in range(2000))],
    ],
    ids=lambda label: str(label[:2]),
)
def test_a_label_that_save_never_writes_is_refused(label, members, path):
    header = header_of(members)
    header["names"][0] = label
    assert "damaged" in str(outcome(packed(path, members, header=header)))


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 8])):
        start, length = chance.randrange(len(content)), chance.choice([1, 2, 4, 8])
        new = chance.choice([chance.randbytes(length), b"\xff" * length, bytes(length), b"9" * length])
        content[start : start + chance.choice([length, length, length, 0, 40])] = new
    return bytes(content)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_damaged_archive_is_the_same_model_or_refused(method, members, path):
    model, whole = factorfit.load(packed(path, members, method)), path.read_bytes()
    for seed in range(300):
        path.write_bytes(damaged(whole, random.Random(seed)))
        result = outcome(path)
        if not isinstance(result, ValueError):
            assert result.names == model.names and np.array_equal(result.phi, model.phi)
            assert np.array_equal(result.loadings, model.loadings) and np.array_equal(result.mean, model.mean)


def test_a_damaged_member_with_a_right_checksum(members, path):
    results = []
    for chance in map(random.Random, range(300)):
        name = chance.choice(list(members))
        results.append(outcome(packed(path, members | {name: damaged(members[name], chance)})))
    assert {type(result) for result in results} == {ValueError, factorfit.FactorModel}


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


def test_an_odd_value_in_the_header_or_a_label_gives_a_usable_model_or_is_refused(members, path):
    model, refused = factorfit.load(packed(path, members)), 0
    for chance in map(random.Random, range(400)):
        header = header_of(members)
        tree, key = chance.choice(list(places(header)))
        tree[key] = chance.choice(ODD_VALUES)
        if chance.random() < 0.1:
            del tree[key]
        result = outcome(packed(path, members, header=header))
        if isinstance(result, ValueError):
            refused += 1
        else:
            assert np.array_equal(result.covariance(), model.covariance())
            assert np.array_equal(result.mean, model.mean) and len(result.to_frame()) == len(LABELS)
    assert 200 < refused < 400
