"""A table as people save it gives the clean file's numbers, or a message that names the cause."""

import csv
import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import draw
from numpy.testing import assert_allclose
from test_examples import run

sys.path.append(str(Path(__file__).resolve().parents[2] / "examples"))
from files import oldest_first, read_labels, write  # noqa: E402
from reader import Reading, read_table  # noqa: E402

DAYS = pd.bdate_range("2003-01-02", periods=40)
TABLE = pd.DataFrame((draw(40, 5, 2, gaps=0.03) * 900).round(2), columns=["a", "b c", "é", "d", "e"])
CLEAN = TABLE.to_csv(index=False)
HEADER, *LINES = CLEAN.splitlines()


@pytest.fixture
def read(tmp_path):
    """The table and the notices."""

    def from_content(content, **flags):
        (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
        reading = Reading(**flags)
        return read_table(tmp_path / "in", reading), " ".join(reading.notices)

    return from_content


def lines(*parts):
    return "\n".join(parts)


def spelled(spell, separator=","):
    return TABLE.map(spell, na_action="ignore").to_csv(index=False, sep=separator)


def labelled(labels, name):
    return TABLE.set_axis(pd.Index(labels, name=name)).to_csv()


def with_row(row, label):
    return pd.concat([TABLE.rename(index="p{}".format), row.round(2).to_frame(label).T]).to_csv()


SAME = {
    "old line ends": CLEAN.replace("\n", "\r"),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 without one": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "a line for Excel": "sep=;\n" + TABLE.to_csv(index=False, sep=";"),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces, as from R": TABLE.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "Markdown": lines(*(f"| {line.replace(',', ' | ')} |" for line in [HEADER, "-,-,-,-,-", *LINES])),
    "quotes": TABLE.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "a trailing comma": TABLE.to_csv(index=False, lineterminator="\n").replace("\n", ",\n"),
    "a trailing comma on data rows": lines(HEADER, *(line + "," for line in LINES)),
    "points for gaps": TABLE.to_csv(index=False, na_rep="."),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "grouped digits": spelled("{:,}".format),
    "grouped by points": spelled(lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), ";"),
    "brackets": spelled(lambda x: f"({-x})" if x < 0 else x),
    "typeset": spelled(lambda x: f"{x:,}".replace("-", "−").replace(",", "\u202f")),
    "a header as a comment": "# " + CLEAN,
}
NOTICED = {
    "titles": (lines("Report,,,,", "# Source: a, b", ",,,,", CLEAN), "Line 4 names the columns"),
    "groups": (lines("x,x,x,y,y", CLEAN), "Line 2 names the columns"),
    "units": (lines(HEADER, "kg,m,-,s,%", *LINES), "Left out line 2"),
    "only commas": (CLEAN + ",,,,\n,,,,\n", "lines 42, 43, with only separators"),
    "a note": (CLEAN + "Source: us,,,,\n", "'Source: us'"),
    "two files joined": (lines(HEADER, *LINES[:9], HEADER, *LINES[9:]), "repeated header: line 11"),
    "a total": (with_row(TABLE.sum(), "Total"), "line 42 ('Total')"),
    "a total among the numbers": (CLEAN + "Total,1,2,3,4", "line 42 ('Total')"),
    "a total in any language": (with_row(TABLE.sum(), "Yhteensä"), "line 42, which sums up"),
    "means": (with_row(TABLE.mean(), ""), "line 42, which sums up"),
    "a column of totals": (TABLE.assign(Total=TABLE.sum(axis=1)).to_csv(), "column 'Total', which sums up"),
    "an empty column": (TABLE.assign(f=np.nan).to_csv(), "column 'f', without values"),
    "remarks": (TABLE.assign(remarks="fine").to_csv(), "column 'remarks', with text"),
    "dates as digits": (labelled(DAYS.strftime("%Y%m%d"), "t"), "labelled by column 't'"),
    "months as digits": (
        labelled(pd.period_range("2003", periods=40, freq="M").strftime("%Y%m"), "t"),
        "'t'",
    ),
    "days first": (labelled(DAYS.strftime("%d%m%Y").astype(int), "t"), "labelled by column 't'"),
    "minutes too": (labelled(DAYS.strftime("%Y%m%d%H%M"), "t"), "labelled by column 't'"),
    "parts of dates": (TABLE.assign(Year=DAYS.year, Day=DAYS.day).to_csv(), "columns 'Year', 'Day'"),
    "sorted codes": (labelled(np.arange(40) ** 3, "t"), "labelled by column 't'"),
    "serials": (labelled((DAYS - pd.Timestamp("1899-12-30")).days, "t"), "labelled by column 't'"),
    "seconds": (labelled(DAYS.map(pd.Timestamp.timestamp)[::-1], "t"), "labelled by column 't'"),
    "identifiers": (labelled(np.arange(40) ** 3 % 41, "Subject ID"), "labelled by column 'Subject ID'"),
}


@pytest.mark.parametrize("form", [*SAME, *NOTICED])
def test_it_is_read_as_the_clean_file(form, read):
    content, words = NOTICED.get(form) or (SAME[form], "")
    table, notices = read(content)
    assert list(table.columns) == list(TABLE.columns) and words in notices
    assert_allclose(table, TABLE, rtol=1e-15)


def test_a_clean_file_loses_nothing_and_gets_no_notice(read):
    for seed in range(30):
        values = np.random.default_rng(seed).integers(1, 7, (12, 4)) * 1.0
        for table in (values, values - values.mean(axis=0), values[values[:, 0].argsort()]):
            found, notices = read(pd.DataFrame(table).add_prefix("q").to_csv(index=False))
            assert np.array_equal(found, table) and not notices


@pytest.mark.parametrize(
    ("content", "words", "flags"),
    [
        (
            spelled(lambda x: f"{x * 100:.0f}%"),
            r"column 'a' holds '-?\d+%' on line 2.*--percent",
            {"percent": True},
        ),
        (
            TABLE.to_csv(index=False, na_rep="#DIV/0!"),
            "'#DIV/0!' on line.*--missing",
            {"missing": ["#DIV/0!"]},
        ),
        (lines(*LINES), "line 1 holds numbers.*--header 0", {"header": 0}),
        (TABLE.rename(index="p{}".format).to_csv(header=False), "line 1 holds numbers", {"header": 0}),
        (lines("9,3,7,1,5", *LINES), "--header 1", {"header": 1}),
        (TABLE.assign(f=["3 kg"] * 40).to_csv(), "column 'f' holds '3 kg'.*--drop", {"drop": ["f"]}),
    ],
    ids=["percent", "an error", "no names", "labels and no names", "numbers as names", "a unit"],
)
def test_the_remedy_in_a_message_works(content, words, flags, read):
    with pytest.raises(ValueError, match=words):
        read(content)
    assert_allclose(read(content, **flags)[0], TABLE)


def test_a_decimal_mark_is_not_guessed(read):
    content = "a;b\n;1\n1.040;2\n950;3.125\n"
    with pytest.raises(ValueError, match="'1.040' on line 3, which may be 1.04 or 1040"):
        read(content)
    assert [read(content, decimal=mark)[0].a[1] for mark in ".,"] == [1.04, 1040]


def test_a_code_for_gaps_is_noticed(read):
    content = TABLE.div(1000).to_csv(na_rep="-99.00")
    assert "--missing=-99" in read(content)[1]
    assert_allclose(read(content, missing=["-99"])[0], TABLE / 1000)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CLEAN + "1,-inf,3,4,5", "column 'b c' holds '-inf' on line 42, which is infinite"),
        (CLEAN + "1,2,5,3,4,5", "line 42 has 6 cells"),
        (lines(HEADER, '1,"2,3,4,5', *LINES), "line 2 has a quote"),
        (TABLE.corr().to_csv(), "matrix.*fit_cov"),
        (TABLE.cov().to_csv(index=False), "matrix.*fit_cov"),
        (TABLE.corr().where(np.tri(5, k=-1, dtype=bool)).to_csv(), "matrix.*fit_cov"),
        (TABLE.gt(0).map({True: "Agree", False: "Disagree"}.get).to_csv(), "most columns hold text"),
        (TABLE.to_json(), "JSON"),
        (gzip.compress(CLEAN.encode())[:99], "damaged"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_fault_is_named(content, words, read):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_dropped_identifiers_label_the_rows(read):
    codes = [f"{number**3 % 41:03}" for number in range(40)]
    table, _ = read(TABLE.assign(code=codes).to_csv(), drop=["code", "d"])
    assert (table.index.name, list(table.index), table.shape) == ("code", codes, (40, 4))
    with pytest.raises(ValueError, match="'cod', which is not there.*'code'"):
        read(TABLE.assign(code=codes).to_csv(), drop=["cod"])


def test_a_counter_can_be_kept_as_a_variable(read):
    assert list(read(labelled(range(40), "dose"), keep=["dose"])[0].dose) == list(range(40))


def test_arrays_and_parquet(read, tmp_path):
    np.savez(tmp_path / "x.npz", y=np.ones(40), X=TABLE.assign(f=np.nan))
    assert_allclose(read((tmp_path / "x.npz").read_bytes())[0], TABLE)
    pytest.importorskip("pyarrow")
    pd.testing.assert_frame_equal(read(TABLE.to_parquet())[0], TABLE)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"])
def test_dates_that_run_backwards_are_turned_round(form):
    table = TABLE.set_axis(DAYS.strftime(form))
    assert oldest_first(table).equals(table) and oldest_first(table[::-1]).equals(table)


@pytest.mark.parametrize(
    ("start", "separator", "encoding"), [("", ",", "utf-8"), ("Sectors\n\n", ";", "utf-16")]
)
def test_labels_are_read_as_people_save_them(tmp_path, start, separator, encoding):
    text = start + "asset,sector\r\nNA, banks\r\n007,énergie\r\n,\r\n".replace(",", separator)
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    assert read_labels(tmp_path / "in.csv", "sector").to_dict() == {"NA": "banks", "007": "énergie"}


def test_labels_among_more_columns_are_not_guessed(tmp_path):
    (tmp_path / "in.csv").write_text("asset,country,sector\na,UK,banks\n")
    with pytest.raises(ValueError, match="two columns"):
        read_labels(tmp_path / "in.csv", "sector")


def test_no_label_is_written_as_a_formula(tmp_path):
    write(pd.DataFrame({"=1+1": [-1.5, 2]}, pd.Index(["@x", "-2+3"], name="+n")), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["'+n,'=1+1", "'@x,-1.5", "'-2+3,2.0"]


def test_a_script_keeps_identifiers_and_writes_no_formula(tmp_path):
    table = TABLE.rename(columns={"a": "=1+1", "d": "$ in, $_out^"}).assign(id=np.arange(40) ** 3 % 41)
    table.to_csv(tmp_path / "in.csv", index=False)
    finished = run("wide_data.py", tmp_path, tmp_path / "in.csv", "--drop", "id")
    assert finished.returncode == 0, finished.stderr
    assert pd.read_csv(tmp_path / "loadings.csv", index_col=0).index[0] == "'=1+1"
    assert list(pd.read_csv(tmp_path / "scores.csv").id) == list(table.id)


def test_a_script_explains_data_that_cannot_be_fitted(tmp_path):
    (tmp_path / "in.csv").write_text("a,b,c\n1,2,4\n2,1,7\n")
    finished = run("wide_data.py", tmp_path, tmp_path / "in.csv")
    assert finished.returncode == 2 and "rows" in finished.stderr and "Traceback" not in finished.stderr
