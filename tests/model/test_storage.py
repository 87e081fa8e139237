"""Saving, loading and pickling."""

import dataclasses
import datetime as dt
import enum
import json
import os
import pickle
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from made_models import made_model
from paper_formulas import close, parameters

import factorfit
from factorfit._model import stored_labels

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

VERSION_1 = Path(__file__).parents[1] / "files" / "model-v1.npz"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def small(n=6, **fields):
    return made_model(*parameters(np.random.default_rng(0), n, 2)[:2], **fields)


def assert_same(copy, model):
    """Every field, so that a new one cannot be left out of the format unnoticed."""
    for field in dataclasses.fields(model):
        ours, theirs = getattr(model, field.name), getattr(copy, field.name)
        if field.name == "_sample":
            assert theirs.facts == ours.facts
        elif isinstance(ours, np.ndarray):
            assert (theirs.shape, theirs.dtype, theirs.tobytes()) == (ours.shape, ours.dtype, ours.tobytes())
            assert not theirs.flags.writeable
        else:
            assert repr(theirs) == repr(ours)


def fitted(kind):
    rng = np.random.default_rng(0)
    X = small(8, mean=np.arange(8.0)).sample(200, seed=0)
    if kind == "covariance":
        return factorfit.fit_cov(factorfit.datasets.rubin_thayer(), 5)
    if kind == "gaps":
        X[rng.random(X.shape) < 0.05] = np.nan
    if kind == "constant":
        X[:, 2] = 5
    weights = rng.random(200) if kind == "weights" else None
    model = factorfit.fit(
        X[:7] if kind == "singular" else X, 0 if kind == "no factors" else 2, weights=weights
    )
    return model.rotate(kind) if kind in ("varimax", "promax") else model


@pytest.mark.parametrize(
    "kind",
    ["data", "covariance", "gaps", "constant", "weights", "singular", "no factors", "varimax", "promax"],
)
def test_a_model_comes_back_whole(kind, path):
    model = fitted(kind)
    model.save(path)
    for copy in (factorfit.load(path), pickle.loads(pickle.dumps(model))):
        assert_same(copy, model)
        assert copy.divergence == model.divergence
        assert copy.summary() == model.summary()


def test_the_input_is_not_dragged_along(path):
    X = small(300).sample(2000, seed=0)
    model = factorfit.fit(X, 2)
    model.logpdf(X[:2])
    model.save(path)
    assert max(len(pickle.dumps(model)), path.stat().st_size) < 5 * model.loadings.nbytes
    for copy in (factorfit.load(path), pickle.loads(pickle.dumps(model))):
        close(copy.logpdf(X[:2]), model.logpdf(X[:2]), 1e-14)
        with pytest.raises(ValueError, match="before saving"):
            _ = copy.divergence
    value = model.divergence
    model.save(path)
    assert factorfit.load(path).divergence == value


def test_the_version_1_file_still_opens():
    model = factorfit.load(VERSION_1)
    table = factorfit.datasets.ability()
    assert (model.names, model.n_obs, model.rotation, model.converged) == (table.names, 112, "promax", True)
    # R: factanal(covmat = ability.cov, factors = 2)
    close(model.uniquenesses, [0.455, 0.589, 0.218, 0.769, 0.052, 0.334], 1e-3)
    close(model.divergence, factorfit.divergence(table, model))
    close(model.loadings @ model.phi @ model.loadings.T + np.diag(model.noise_variance), model.covariance())


def assert_labels_survive(labels, path):
    small(len(labels), names=tuple(labels)).save(path)
    for copy, label in zip(factorfit.load(path).names, labels, strict=True):
        assert (type(copy), repr(copy)) == (type(label), repr(label))


def test_labels_keep_their_types(path):
    texts = ["a", "", "1", "größe 身長", "end\0", "\udc80", b"\xff"]
    numbers = [1, 10**30, True, 0.1, -0.0, float("nan"), float("inf"), 1j, Decimal("1.10"), Fraction(1, 3)]
    others = [None, ("a", (1, None)), (), ("tuple",), frozenset([1]), UUID(int=5)]
    times = [dt.date(2020, 2, 29), dt.time(1, 2, 3, 4), dt.timedelta(-1, 2, 3), dt.datetime(2020, 1, 1, 5)]
    zoned = [
        dt.datetime(2020, 1, 1, tzinfo=dt.timezone.utc),
        dt.datetime(2020, 1, 1, tzinfo=dt.timezone(dt.timedelta(hours=-3.5))),
        dt.datetime(2021, 10, 31, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
    ]
    scalars = [np.int8(3), np.float32(0.1), np.str_("x"), np.str_(""), np.True_, np.datetime64("2020-01")]
    assert_labels_survive(texts + numbers + others + times + zoned + scalars, path)


def test_pandas_labels_keep_their_types(path):
    pandas = pytest.importorskip("pandas")
    indexes = [
        pandas.date_range("2020-01-01", periods=2),
        pandas.date_range("2021-10-31", periods=4, freq="60min", tz="Europe/Paris"),
        pandas.to_datetime(["2020-01-01 00:00:00.000000001"], utc=True),
        pandas.to_datetime(["2020-01-01 00:00+05:30"]),
        pandas.period_range("2020Q1", periods=2, freq="Q-NOV"),
        pandas.to_timedelta(["1 day", "1 ns"]),
        pandas.interval_range(0.0, 1.0, 2),
        pandas.interval_range(pandas.Timestamp("2020"), periods=1),
        pandas.MultiIndex.from_product([["a"], pandas.date_range("2020", periods=2)]),
    ]
    assert_labels_survive([pandas.NA, pandas.NaT, *(label for index in indexes for label in index)], path)


@pytest.mark.parametrize(
    "label",
    [
        object(),
        enum.IntEnum("Colour", "red").red,
        ("a", namedtuple("Pair", "x y")(1, 2)),
        namedtuple("date", "x")(1),
        dt.datetime(2020, 1, 1, tzinfo=dt.timezone(dt.timedelta(hours=1), "Office")),
    ],
)
def test_a_label_that_would_change_is_refused(label, path):
    with pytest.raises(TypeError, match="cannot be saved unchanged"):
        small(3, names=("a", "b", label)).save(path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("fault", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(fault, path, monkeypatch):
    small().save(path)
    before = path.read_bytes()

    def write_a_part(file, **_):
        file.write(b"PK")
        raise fault

    monkeypatch.setattr(np, "savez", write_a_part)
    with pytest.raises(type(fault)):
        small(7).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_the_path_is_taken_as_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = small()
    model.save("modèle")
    assert os.listdir() == ["modèle"]
    assert_same(factorfit.load("modèle"), model)
    with pytest.raises(FileNotFoundError, match="absent.*model"):
        model.save("absent/model")
    with pytest.raises(IsADirectoryError):
        model.save(tmp_path)
    with pytest.raises(FileNotFoundError):
        factorfit.load("absent")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_links_and_permissions_are_kept(path):
    small().save(path)
    path.chmod(0o640)
    link = path.with_name("latest")
    link.symlink_to(path)
    small(7).save(link)
    assert link.is_symlink()
    assert (len(factorfit.load(path).loadings), path.stat().st_mode & 0o777) == (7, 0o640)


def test_every_truncation_is_an_error(path):
    whole = VERSION_1.read_bytes()
    for length in range(0, len(whole), 7):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="model.npz.*(damaged or incomplete|is empty)"):
            factorfit.load(path)


def test_a_flipped_bit_is_an_error_or_harmless(path):
    whole, model, messages = VERSION_1.read_bytes(), factorfit.load(VERSION_1), []
    for position in range(0, len(whole), 3):
        changed = bytearray(whole)
        changed[position] ^= 1 << position % 8
        path.write_bytes(changed)
        try:
            assert_same(factorfit.load(path), model)
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert all("damaged" in message or "not a factorfit model" in message for message in messages)


def rewritten(path, header=None, write=np.savez, **arrays):
    with np.load(VERSION_1) as file:
        members = dict(file) | arrays
    members["header"] = np.array(json.dumps(json.loads(members["header"].item()) | (header or {})).encode())
    write(path, **{name: values for name, values in members.items() if values is not None})
    return path


def test_a_compressed_or_big_endian_copy_opens(path):
    model = factorfit.load(VERSION_1)
    rewritten(path, write=np.savez_compressed, loadings=model.loadings.astype(">f8"))
    assert_same(factorfit.load(path), model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 4}, "loadings": None}, "format version 4, from a newer factorfit"),
        ({"header": {"version": "1"}}, "damaged.*the version is '1'"),
        ({"header": {"format": "other"}}, "not a factorfit model"),
        ({"header": {"names": ["a"]}}, "damaged.*names has a wrong length"),
        ({"header": {"n_obs": "many"}}, "damaged.*n_obs is 'many'"),
        ({"header": {"rotation": None}}, "damaged.*rotation"),
        ({"phi": None}, "damaged.*phi"),
        ({"noise_variance": np.ones(5)}, r"damaged.*noise_variance has shape \(5,\)"),
        ({"noise_variance": -np.ones(6)}, "damaged.*noise_variance has a negative entry"),
        ({"loadings": np.full((6, 2), np.nan)}, "damaged.*loadings is not finite"),
        ({"heywood": np.array([6])}, "damaged.*heywood"),
        ({"scale": np.ones(6, dtype=object)}, "damaged.*allow_pickle"),
    ],
)
def test_an_inconsistent_or_newer_file_is_named(changes, message, path):
    with pytest.raises(ValueError, match=message):
        factorfit.load(rewritten(path, **changes))


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.savez(file, loadings=np.ones(3)),
        lambda file: np.savez(file, header=np.ones(3)),
        lambda file: np.save(file, np.ones(3)),
        lambda file: pickle.dump(small(), file),
        lambda file: file.write(b"a,b\n1,2\n"),
    ],
)
def test_a_foreign_file_is_named(write, path):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match="model.npz' is not a factorfit model"):
        factorfit.load(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A-DEC", "Y"),
        ("2A-JUN", "2Y-JUN"),
        ("H", "h"),
        ("15T", "15min"),
        ("S", "s"),
        ("L", "ms"),
        ("U", "us"),
    ],
)
def test_periods_open_under_the_names_that_pandas_2_0_wrote(old, new):
    expected = pytest.importorskip("pandas").Period("2020-03-04 05:06:07", new)
    assert stored_labels.decode(["Period", expected.ordinal, old]) == expected
