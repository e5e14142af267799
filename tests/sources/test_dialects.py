"""Text that is not plain CSV, the typed parser beside the forgiving one, and other formats."""

import csv
import datetime
import io
import subprocess
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import quietly

import fastsurv as fs
from fastsurv._sources.files import chunks, text

BASE = pd.DataFrame({"t": [1.5, 3, 2, 4], "e": 1, "g": ["Drug A", "Drug A", "B", "B"]})


@pytest.fixture
def save(tmp_path):
    def write(content, name="a.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def assert_base(data, names=("t", "e", "g")):
    found = quietly(fs.risk_table, *names, data=data, verify=True)
    assert (found.groups, fs.logrank(found).statistic) == (("B", "Drug A"), approx(8 / 13))


@pytest.mark.parametrize(
    "content",
    [
        '  t   e  g\n1.5   1  "Drug A" \r\n  3\t1  "Drug A"\n\n  2   1  B\n  4   1  B',
        '"t" "e" "g"\n"7" 1.5 1 "Drug A"\n"3" 3 1 "Drug A"\n"x" 2 1 "B"\n"y" 4 1 "B"\n',
        "t\te\tg\n1\t1.5\t1\tDrug A\n2\t3\t1\tDrug A\n3\t2\t1\tB\n4\t4\t1\tB\n",
        "t e g of the trial\n" + BASE.to_csv(),
    ],
)
def test_aligned_columns_and_row_names(save, content):
    assert_base(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "t,e,g\n1,5,1,A\n2,5,1,B\n",
        "id t e\n1 5 Arm A\n2 9 Arm B\n",
        "k  t  e\n1  5  Arm A\n2  9  Arm B\n",
        'k,t,e\n"Al",1,5,1\n',
        "t e g\n5 1 Drug A\n9 1 Drug B\n",
        "t  e  g\n1     A\n",
    ],
)
def test_a_stray_or_absent_field_is_not_taken_for_either(save, content):
    with pytest.raises(fs.InputError, match=r"line 2: . fields, but the header has 3"):
        fs.risk_table("t", "e", data=save(content))


@pytest.mark.parametrize("sep", [",", ";", " "])
def test_no_header(save, sep):
    path = save(BASE.to_csv(header=False, index=False, sep=sep))
    with pytest.raises(fs.InputError, match=r"no header.*by its position.*header=False"):
        assert_base(path)
    for data in (
        path,
        fs.File(path, header=False),
        save(BASE.to_csv(index=False, sep=sep), "b.txt"),
    ):
        assert_base(data, (0, 1, 2))
    with pytest.raises(fs.InputError, match="no column 3"):
        assert_base(path, (0, 1, 3))


def test_a_first_row_that_counts_from_zero(save, tmp_path):
    path = save("0,1\n5,1\n")
    with pytest.raises(fs.InputError, match="header=True or header=False"):
        fs.risk_table(0, 1, data=path)
    assert [
        fs.risk_table(0, 1, data=fs.File(path, header=own)).n.item() for own in (True, False)
    ] == [1, 2]
    BASE.to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert_base(tmp_path / "a.xlsx", (0, 1, 2))


def test_cp1252_is_taken_with_a_warning(save):
    content = "durée,e,g\n1,1,Placébo\n2,1,Drug\n"
    path = save(content.encode("cp1252"))
    with pytest.warns(fs.FastsurvWarning, match=r'read as cp1252.*Placébo.*encoding="cp1252"'):
        assert fs.risk_table("durée", "e", "g", data=path).groups == ("Drug", "Placébo")
    named = fs.File(path, encoding="cp1252")
    assert quietly(fs.risk_table, "durée", "e", "g", data=named).groups == ("Drug", "Placébo")
    for data in (
        fs.File(path, encoding="utf-8"),
        save(content.encode() + b"3,1,Plac\xc3\n", "cut.csv"),
        save(
            other := content.replace("Placébo", "Grün").encode("cp850").replace(b"\x82", b"\xe9"),
            "dos.csv",
        ),
    ):
        with pytest.raises(
            fs.InputError, match=r"line \d, column 'g': the text is not UTF-8.*encoding="
        ):
            fs.risk_table("durée", "e", "g", data=data)
    assert fs.risk_table(0, 1, 2, data=fs.File(save(other), encoding="cp850")).groups == (
        "Drug",
        "Grün",
    )


def outcome(path, **settings):
    found = []
    for time in ("t", ("from", "to")):
        try:
            table = fs.risk_table(time, "e", "g", data=fs.File(path, **settings), nan_policy="omit")
            found.append((table.to_dict(), table.n_dropped))
        except fs.InputError as error:
            found.append(str(error))
    return found


NUMBERS = [
    "",
    "NA",
    " 7",
    "+7",
    "7.0",
    "1.234",
    '"1,234"',
    '"2,5"',
    "2.5",
    "0x10",
    "1e3",
    "-1",
    "999",
    "7+",
]
DATES = [
    "",
    "NA",
    "2020-02-30",
    "2021-03-04T05:06",
    "2021-03-04 05:06:07+02:00",
    "14/03/2021",
    " 2021-03-04",
]
LABELS = ["", '"a""b"', "5'10\"", '"two\nlines"', '"a,b"', '"open', "x\ry", "é"]


@given(
    st.sampled_from(["3", "3.25", '"3,25"', "3.125"]),
    st.lists(
        st.tuples(
            st.integers(0, 29),
            st.sampled_from(
                [(0, v) for v in NUMBERS] + [(2, v) for v in DATES] + [(4, v) for v in LABELS]
            ),
        ),
        max_size=3,
    ),
    st.sampled_from([(",", "\n"), (";", "\r\n")]),
    st.sampled_from([{}, {"decimal": ","}, {"missing": ("999",)}]),
)
def test_the_typed_parser_changes_nothing(tmp_path_factory, usual, odd, marks, settings):
    rows = [[usual, "2020-01-01", f"2020-02-{i % 28 + 1:02}", "1", "AB"[i % 2]] for i in range(30)]
    for row, (column, cell) in odd:
        rows[row][column] = cell
    path = tmp_path_factory.mktemp("typed") / "a.csv"
    path.write_bytes(
        marks[1].join(map(marks[0].join, [["t", "from", "to", "e", "g"], *rows, []])).encode()
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", 200)
        patch.setattr(text, "MAX_LINES_ABOVE_HEADER", 5)
        forgiving = outcome(path, **settings)
        patch.setattr(text, "LARGE_BYTES", 1)
        assert outcome(path, **settings) == forgiving


@given(
    st.lists(
        st.sampled_from(['"', ",", "\n", "\r\n", "\r", "a" * 31, "0", "x", '"a"', ',"b",']),
        max_size=40,
    )
)
def test_the_kernel_cuts_where_the_forgiving_reader_does(pieces):
    content = ("".join(pieces) + "\n").encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "LARGE_BYTES", 1)
        chunk = text._scanned_chunk(content, ",")
    if chunk is None:
        assert b'"' in content or b"\r" in content.replace(b"\r\n", b"")
        return
    assert (chunk.n_lines, chunk.has_hex) == (
        chunks.line_count(bytes(chunk.text)),
        b"0x" in content,
    )
    *rows, last = csv.reader(io.StringIO(str(chunk.text, "ascii") + "end", newline=""))
    assert last == ["end"]
    assert len(rows) == chunk.n_lines or not chunk.is_plain
    assert chunk.text == next(text._whole_records(iter([content]), ",")).text


def test_a_large_file_takes_the_typed_parser_and_finds_its_last_line(save, monkeypatch):
    typed, calls = chunks.Layout._typed, []
    monkeypatch.setattr(
        chunks.Layout, "_typed", lambda *args: calls.append(own := typed(*args)) or own
    )
    content = "t,e,g\n" + '12,1,"A"\n7,0,"B"\n' * 60_000
    assert fs.risk_table("t", "e", "g", data=save(content)).n.tolist() == [60_000] * 2
    assert [own["t"].type for own in calls] == [pa.int64()]
    with pytest.raises(fs.InputError, match="line 120002, column 't': 'NA' is read as missing"):
        fs.risk_table("t", "e", "g", data=save(content + "NA,1,A\n"))


def test_arrow_streams_and_portable_files(tmp_path):
    for name in ("a.arrows", "a.arrow", "a"):
        with pa.ipc.new_stream(tmp_path / name, pa.table(BASE).schema) as writer:
            writer.write_table(pa.table(BASE), 3)
        assert_base(tmp_path / name)
    pyreadstat.write_por(BASE.rename(columns=str.upper), str(tmp_path / "a.por"))
    assert_base(tmp_path / "a.por")


@pytest.mark.parametrize(
    ("name", "store"), [("a.rds", "saveRDS(d, '{}')"), ("a.rda", "save(d, file='{}')")]
)
def test_r_files_say_how_to_convert_them(r, tmp_path, name, store):
    r(store.format(tmp_path / name) + "; 1", **{own: BASE[own].to_numpy() for own in BASE})
    with pytest.raises(fs.InputError, match="in R, write") as said:
        assert_base(tmp_path / name)
    subprocess.run(
        ["Rscript", "-e", str(said.value).partition("in R, ")[2]], cwd=tmp_path, check=True
    )
    assert_base(tmp_path / "data.csv")


def test_other_formats_say_how_to_read_them(tmp_path):
    BASE.to_json(tmp_path / "a.json")
    BASE.to_orc(tmp_path / "a.orc")
    for kind in ("json", "orc"):
        with pytest.raises(fs.InputError, match=rf"pandas.read_{kind}"):
            assert_base(tmp_path / f"a.{kind}")
        assert_base(getattr(pd, f"read_{kind}")(tmp_path / f"a.{kind}"))


DAYS, SECONDS = 21_915, 159_690 * 86_400  # 1 January 2020, from 1960 and from 14 October 1582
WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.mark.parametrize(
    ("suffix", "shown", "number"),
    [
        *[("dta", own, DAYS) for own in ("%td", "%tdDD/NN/CCYY", "%d", "%-tdMon_dd")],
        *[
            ("dta", *own)
            for own in {"%tw": 3120, "%tm": 720, "%tq": 240, "%th": 120, "%ty": 2020}.items()
        ],
        ("dta", "%tcDDmonCCYY_HH:MM", DAYS * 86_400_000),
        *[
            ("xpt", own, DAYS)
            for own in ("DATE9.", "MONYY7.", "DDMMYYS10.", "WORDDATE18.", "E8601DA10.")
        ],
        *[("xpt", own, DAYS * 86_400) for own in ("DATETIME20.", "DTDATE9.", "E8601DN10.")],
        *[("sav", own, SECONDS) for own in ("DATE11", "MOYR8", "QYR8", "WKYR10", "YMDHMS20")],
    ],
)
def test_every_date_format_has_its_own_epoch(tmp_path, suffix, shown, number):
    frame = pd.DataFrame({"a": [float(number)], "b": [datetime.date(2020, 1, 31)], "e": 1})
    WRITERS[suffix](frame, str(path := tmp_path / f"a.{suffix}"), variable_format={"a": shown})
    assert fs.kaplan_meier(("a", "b"), "e", data=path, where="a == '2020-01-01'").time.tolist() == [
        30
    ]


@pytest.mark.parametrize("suffix", ["dta", "xpt"])
def test_bare_day_numbers_count_from_the_package_s_epoch(tmp_path, suffix):
    frame = pd.DataFrame({"a": [float(DAYS)], "b": [datetime.date(2020, 1, 31)], "e": 1})
    WRITERS[suffix](frame, str(path := tmp_path / f"a.{suffix}"))
    with pytest.raises(fs.InputError, match='date_format="serial"'):
        fs.kaplan_meier(("a", "b"), "e", data=path)
    assert fs.kaplan_meier(
        ("a", "b"), "e", data=fs.File(path, date_format="serial")
    ).time.tolist() == [30]


@pytest.mark.parametrize(
    ("suffix", "shown"), [("sav", "DTIME12"), ("sav", "TIME8"), ("xpt", "TIME8.")]
)
def test_durations_keep_their_days(tmp_path, suffix, shown):
    frame = pd.DataFrame({"t": [86_400 * 10.5, np.nan], "e": 1})
    WRITERS[suffix](frame, str(path := tmp_path / f"a.{suffix}"), variable_format={"t": shown})
    assert fs.kaplan_meier(
        "t", "e", data=path, nan_policy="omit", time_unit="weeks"
    ).time.tolist() == [1.5]


def test_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"g": {1: "Drug", 2: "Other", 3: "Other"}}
    pyreadstat.write_sav(
        BASE.assign(g=[1, 2, 3, 4]), str(path := tmp_path / "a.sav"), variable_value_labels=labels
    )
    assert fs.risk_table("t", "e", "g", data=path).groups == ("Drug", "Other (2)", "Other (3)", "4")
    for where, n in [("g == 'Other'", 2), ("g in (1, 4)", 2), ("g > 'Drug'", 3), ("g >= 3", 2)]:
        assert fs.risk_table("t", "e", data=path, where=where).n.item() == n


def test_a_reader_that_keeps_deleted_rows_is_refused(save, monkeypatch):
    monkeypatch.setattr(pyreadstat, "__version__", "1.3.5")
    with pytest.raises(ImportError, match="deleted rows"):
        assert_base(save("x", "a.sas7bdat"))


@pytest.mark.parametrize("options", ["", ", sep=','", ", sep=';', quote=FALSE", ", quote=FALSE"])
def test_write_table_of_r(r, tmp_path, options):
    path = tmp_path / "a.txt"
    expected = r(
        f"x <- na.omit(lung); write.table(x, '{path}'{options})\n"
        "survdiff(Surv(time, status) ~ sex, x)$chisq",
        t=np.ones(1),
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert fs.logrank("time", "status", "sex", data=path, event_value=2).statistic == approx(
            expected
        )
    assert any("row names" in str(own.message) for own in said) == (options == ", quote=FALSE")


def test_no_record_is_taken_for_the_header(save, tmp_path):
    assert fs.risk_table(0, 1, data=save("5,1,A,?\n3,1,B,60\n4,1,A,61\n")).n.item() == 3
    with pytest.raises(fs.InputError, match="no header"):
        fs.risk_table("3", "1", data=save("5,1,A\n3,1,B\n4,1,A\n"))
    BASE.assign(**{"": [None, None, "a note", None]}).to_excel(tmp_path / "a.xlsx", index=False)
    assert_base(tmp_path / "a.xlsx", (0, 1, 2))
