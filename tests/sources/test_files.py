"""A file as people save it gives the clean result, or an error that names the cause."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather, parquet
from pytest import approx
from samples import registry

import fastsurv as fs
from fastsurv._sources.files import columnar, packages, text

TIME, EVENT, GROUP = registry(120, whole=True, effect=0.5)
ARMS = np.array(["Drug", "Placébo"])[GROUP]
FRAME = pd.DataFrame({"id": range(120), "days": TIME, "dead": EVENT * 1, "arm": ARMS})
EXPECTED = fs.reference.risk_table(TIME, EVENT, ARMS)
STARTS = [
    datetime.datetime(2015, 1, 1) + datetime.timedelta(i // 10 + 2 * (i > 110)) for i in range(120)
]


def lines(time=lambda t: f"{t:.0f}", event=("0", "1"), sep=",", header="id,days,dead,arm"):
    rows = [
        [str(i), time(t), event[int(e)], arm]
        for i, (t, e, arm) in enumerate(zip(TIME, EVENT, ARMS, strict=True))
    ]
    return [header.replace(",", sep), *map(sep.join, rows)]


def joined(rows, end="\n"):
    return end.join(rows) + end


CLEAN = joined(lines())


@pytest.fixture(params=[200, 1 << 23], ids=["chunked", "whole"])
def save(request, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", request.param)
    monkeypatch.setattr(text, "MAX_LINES_ABOVE_HEADER", 10)

    def write(content, name="trial.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def read(data, time="days", event="dead", **options):
    return fs.risk_table(time, event, "arm", data=data, **options)


def assert_clean(data, *args, **options):
    found = read(data, *args, verify=True, **options).to_dict()
    for name in ("group", "time", "events", "censored"):
        assert found[name] == getattr(EXPECTED, name)


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trial.csv", content)
    return buffer.getvalue()


COMPRESSORS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    zipped,
    lambda b: pa.compress(b, "zstd", asbytes=True),
]
SPELLINGS = {
    "clean": CLEAN,
    "bom": "\ufeff" + joined(lines(header="days2,days,dead,arm")),
    "utf-16": joined(lines(sep="\t"), "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cr": joined(lines(), "\r"),
    "dos end mark": CLEAN + "\x1a",
    "separator after the header": CLEAN.replace("arm\n", "arm,\n"),
    "long note": CLEAN.replace("\n7,", "\n" + "x" * 200_000 + ",") + ",,,\n",
    "no last line end": CLEAN.rstrip(),
    "decomposed accents": CLEAN.replace("é", "e\u0301", 3),
    "semicolons": joined(lines(lambda t: f"{t:.1f}".replace(".", ","), sep=";")),
    "thousands": joined(lines(lambda t: f'"{t:,.1f}"')),
    "thousands points": joined(
        lines(lambda t: f"{t:_.2f}".replace(".", ",").replace("_", "."), sep=";")
    ),
    "thousands spaces": joined(lines(lambda t: f"{t:_.0f}".replace("_", "\u00a0"))),
    "exponents": joined(lines(lambda t: f"{t:.5e}")),
    "title": 'Trial 7, "final"\n\nexported;today\n' + CLEAN,
    "empty rows": joined([*lines()[:50], "", "  ", ",,,", *lines()[50:], ",,,", ",", ""]),
    "spaces and case": joined(lines(sep=", ", header="ID, Days ,DEAD,Arm ")),
    "trailing separator": joined([lines()[0], *(row + "," for row in lines()[1:])]),
    "quotes in another column": CLEAN.replace("\n7,", '\n"a\n""b"",\nc",').replace(
        "\n9,", "\n5'10\","
    ),
    "other column not utf-8": CLEAN.encode().replace(b"\n7,", b"\n\xe9,"),
    "true/false": joined(lines(event=("FALSE", "True"))),
    "yes/no": joined(lines(event=("no", " YES"))),
    "dead/alive": joined(lines(event=("Alive", "dead"))),
    "0.0/1.0": joined(lines(event=("0.0", "1.0"))),
} | {f"compressed {i}": squeeze(CLEAN.encode()) for i, squeeze in enumerate(COMPRESSORS)}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings(save, content):
    assert_clean(save(content))


@pytest.mark.parametrize(
    ("content", "message", "settings"),
    [
        (
            joined(lines(lambda t: f'"{t:,.0f}"')),
            "thousands or a fraction.*decimal=",
            {"decimal": "."},
        ),
        (
            joined(lines(lambda t: f"{t:_.0f}".replace("_", "."), sep=";")),
            "decimal=",
            {"decimal": ","},
        ),
        (joined(lines(sep="~")), "unknown column 'days'", {"delimiter": "~"}),
    ],
    ids=["commas", "points", "delimiter"],
)
def test_what_is_ambiguous_needs_its_option(save, content, message, settings):
    with pytest.raises(fs.InputError, match=message):
        read(save(content))
    assert_clean(fs.File(save(content), **settings))


def test_decimal_mark_shown_only_in_the_last_row(save):
    rows = lines(lambda t: f"{t:_.0f}".replace("_", "."), sep=";")
    rows[-1] = lines(lambda t: f"{t:.1f}".replace(".", ","), sep=";")[-1]
    assert_clean(save(joined(rows)))


def test_event_codes_and_marked_times(save):
    assert_clean(save(joined(lines(event=("Lost", "Relapse")))), event_value="relapse")
    assert_clean(save(joined(lines(event=("1", "2")))), event_value=2)
    cdisc = save(joined(lines(event=("1", "0"), header="id,days,CNSR,arm")))
    assert_clean(cdisc, "days", "CNSR", censored_value=1)
    with pytest.raises(fs.InputError, match="1 usually means censored"):
        read(cdisc, "days", "CNSR")
    marked = FRAME.assign(
        days=[f"{t:.0f}{'' if e else '+'}" for t, e in zip(TIME, EVENT, strict=True)]
    )
    assert_clean(save(marked.to_csv()), "days", None)
    with pytest.raises(fs.InputError, match="take no event column"):
        read(save(marked.to_csv()))
    with pytest.raises(fs.InputError, match="no event column"):
        read(save(CLEAN), "days", None)


def dated(spell):
    ends = [start + datetime.timedelta(days) for start, days in zip(STARTS, TIME, strict=True)]
    return FRAME.assign(start=list(map(spell, STARTS)), end=list(map(spell, ends)))


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S+02:00", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y",
     "%m/%d/%Y %I:%M %p", "%d.%m.%Y", "%d %b %Y", "%d%b%Y", "%B %d, %Y"],
)  # fmt: skip
def test_dates(save, pattern):
    assert_clean(save(dated(lambda d: d.strftime(pattern)).to_csv()), ("start", "end"))


def test_day_and_month_are_never_guessed(save):
    path = save("start,end,dead,arm\n01/01/2020,03/02/2020,1,A\n")
    with pytest.raises(fs.InputError, match=r"line 2, column 'end'.*day or the month.*date_format"):
        read(path, ("start", "end"))
    found = [
        read(fs.File(path, date_format=order), ("start", "end")).to_dict()["time"]
        for order in ("dmy", "mdy")
    ]
    assert found == [[33], [61]]
    for last, message in [
        ("13/01/2020,01/14/2020", "not a date in the order dmy"),
        ("2020-02-02,2020-02-01", "before the start"),
        ("1/1/20,2/2/20", "four-digit"),
    ]:
        with pytest.raises(fs.InputError, match=f"line 3.*{message}"):
            read(
                save(f"start,end,dead,arm\n2020-01-01,2020-03-01,1,A\n{last},1,A\n"),
                ("start", "end"),
            )
    for date_format, spell in (
        ("%d/%m/%y", lambda d: f"{d:%d/%m/%y}"),
        ("serial", lambda d: d.toordinal() - 693594),
    ):
        assert_clean(
            fs.File(save(dated(spell).to_csv()), date_format=date_format), ("start", "end")
        )


def test_labels_stay_labels(save):
    def groups(*labels, **settings):
        path = save("days,dead,arm\n" + "".join(f"1,1,{label}\n" for label in labels))
        return read(fs.File(path, **settings), verify=True).groups

    assert groups("1", "01", "1.0") == ("01", "1", "1.0")
    assert groups("10", "2.0", "0.5") == (0.5, 2, 10)
    assert groups("1", "1.0") == ("1", "1.0")
    assert groups("NA", "EU", missing=()) == ("EU", "NA")
    with pytest.raises(fs.InputError, match="'NA' is read as missing"):
        groups("NA", "EU")
    with pytest.warns(fs.FastsurvWarning, match="only in case or spaces, and are kept apart"):
        assert groups("Drug A", "drug a") == ("Drug A", "drug a")
    with pytest.warns(fs.FastsurvWarning, match="only in case or spaces, and are read as one"):
        assert groups("Drug", "Drug ") == ("Drug",)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,soon,1,Drug", ", column 'days': 'soon' is not a number"),
        ("0,0x10,1,Drug", ", column 'days': '0x10' is not a number"),
        ("0,-4,1,Drug", ", column 'days': -4 is not a finite"),
        ("0,,1,Drug", ", column 'days': the value is missing"),
        ("0,,,", ", column '.*': the value is missing"),
        ("0,4,-1,Drug", ", column 'dead': '-1' is not 0, 1, 2.*event_value"),
        ("0,4,1,#REF!", ", column 'arm': '#REF!' is a spreadsheet error"),
        ("0,4,1", ": 3 fields, but the header has 4"),
        ("0,4,5,1,Drug", ": 5 fields, but the header has 4"),
        ('0,4,1,"Drug', ": a quote is never closed"),
        ('"0,4,1,Drug\n"1",5,1,Drug', ": a quote is never closed"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_bad_row_is_found_by_its_line(save, row, message, end):
    rows = ["A title", *lines()[:9], "", '"two' + end + 'lines",1,1,Drug', *lines()[9:], row]
    with pytest.raises(fs.InputError, match=f"trial.csv, line 126{message}"):
        read(save(joined(rows, end)))


def test_missing_cells_are_dropped_and_counted(save):
    path = save(CLEAN + "0,,1,Drug\n" * 40 + "0,4,NA,Drug\n0,,,\n,,,\n")
    assert_clean(path, nan_policy="omit")
    assert read(path, nan_policy="omit").n_dropped == 42


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("days,dead,arm\n", "no records"),
        ("title\nid,dayz,dead,arm\n1,1,1,1\n", "unknown column 'days' .did you mean 'dayz'"),
        ("days,days,dead,arm\n1,1,1,1\n", "2 columns are named"),
        (bytes(range(1, 256)) + b"\0", "not delimited text"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        *[(squeeze(CLEAN.encode())[:-30], "cut short") for squeeze in COMPRESSORS],
    ],
    ids=lambda value: str(len(value)),
)
def test_unreadable_text(save, content, message):
    with pytest.raises(fs.InputError, match=message):
        read(save(content))


def test_endless_record_is_refused(save, monkeypatch):
    monkeypatch.setattr(text, "MAX_RECORD_BYTES", 5000)
    assert read(save(CLEAN + "x" * 4900 + ",1,1,Drug\n")).n.sum() == 121
    with pytest.raises(fs.InputError, match="line 122: a record is longer than"):
        read(save(CLEAN + "x" * 6000))


WRITERS = {
    "a.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=20),
    "large_groups.parquet": lambda frame, path: frame.to_parquet(path),
    "a.feather": lambda frame, path: feather.write_feather(frame, path, chunksize=50),
    "a.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "a.dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "a.sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "a.xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, monkeypatch, name):
    monkeypatch.setattr(columnar, "ROWS_PER_BATCH", 40)
    monkeypatch.setattr(packages, "ROWS_PER_BATCH", 40)
    path, frame = tmp_path / name, dated(lambda d: d)
    WRITERS[name](frame, path)
    assert_clean(path, "DAYS")
    assert_clean(str(path), ("start", "end"))
    whole = path.read_bytes()
    for size in (len(whole) - 800, len(whole) - 161):
        path.write_bytes(whole[:size])
        with pytest.raises(fs.InputError, match="cut short"):
            read(path)
    frame.loc[110, "days"] = -1
    WRITERS[name](frame, path)
    with pytest.raises(fs.InputError, match=f"row {114 if 'xlsx' in name else 111}, column 'days'"):
        read(path)


def test_value_labels_and_missing_codes(tmp_path):
    coded = pd.DataFrame(
        {"days": [*TIME, 999.5, 1], "dead": [*(2.0 - EVENT), 1, 1], "arm": [*(GROUP + 1.0), 1, 9]}
    )
    labels = {"arm": {1: "Drug", 2: "Placébo", 9: "Unknown"}, "dead": {1: "Dead", 2: "Alive"}}
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(
        coded, str(path), variable_value_labels=labels, missing_ranges={"days": [999.5], "arm": [9]}
    )
    for options in ({}, {"event_value": 1}, {"censored_value": "alive"}):
        assert_clean(path, nan_policy="omit", **options)
    assert read(path, nan_policy="omit").n_dropped == 2
    stata = pd.DataFrame({"days": [1, 2, "a"], "dead": [1, 1, 1], "arm": [1, 2, 2]})
    path = tmp_path / "a.dta"
    pyreadstat.write_dta(
        stata,
        str(path),
        variable_value_labels={"arm": {1: "low", 2: "high"}},
        missing_user_values={"days": ["a"]},
    )
    table = read(path, nan_policy="omit", verify=True)
    assert (table.groups, table.n_dropped) == (("low", "high"), 1)


def test_workbook_sheets_and_numbers(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for name, time in (("first", 1.234), ("second", "7")):
        sheet = book.create_sheet(name)
        for row in (["days", "dead", "arm"], [time, True, 1], [], [12, False, "01"]):
            sheet.append(row)
    book.save(path)
    with pytest.raises(fs.InputError, match=r"'first', 'second'.*sheet="):
        read(path)
    table = read(fs.File(path, sheet="first"))
    assert (table.groups, table.to_dict()["time"]) == (("01", "1"), [12, 1.234])


def test_folders_globs_and_partitions(tmp_path):
    parquet.write_to_dataset(pa.Table.from_pandas(FRAME), tmp_path / "hive", partition_cols=["arm"])
    (tmp_path / "hive" / "_SUCCESS").touch()
    assert_clean(tmp_path / "hive")
    assert_clean(str(tmp_path / "hive" / "*" / "*.parquet"))
    FRAME[:50].to_csv(tmp_path / "part [1].csv")
    FRAME[50:].to_csv(tmp_path / "part [2].csv.gz", sep=";", decimal=",")
    assert_clean(str(tmp_path / "part*"))
    assert read(tmp_path / "part [1].csv").n.sum() == 50
    with pytest.raises(fs.InputError, match="no such file"):
        read(tmp_path / "absent.csv")


def test_stored_categorical_keeps_its_order(tmp_path):
    FRAME.assign(arm=pd.Categorical(ARMS, ["Placébo", "unused", "Drug"], ordered=True)).to_parquet(
        tmp_path / "a.parquet"
    )
    assert fs.trend_test(
        "days", "dead", "arm", data=tmp_path / "a.parquet", verify=True
    ).groups == ("Placébo", "Drug")


def test_every_kind_of_method_takes_a_file(save):
    frame = FRAME.assign(
        site=np.arange(120) % 3, entered=TIME // 3, copies=np.arange(120) % 3, x=np.arange(120) / 8
    )
    path, three = save(frame.to_csv(sep=";", decimal=",")), ("days", "dead", "arm")
    options = {
        "strata": "site",
        "entry": "entered",
        "counts": "copies",
        "horizon": 900,
        "verify": True,
    }
    calls = [
        (fs.logrank, three, {"timefix": True}, "z"),
        (fs.kaplan_meier, three, {"sample_weight": "x"}, "std_error"),
        (fs.permutation_test, three, {"rng": 0, "n_resamples": 99}, "pvalue"),
        (fs.bootstrap, three, {"rng": 0, "n_resamples": 9}, "std_error"),
        (fs.logrank_batch, three, {"replicate": "site"}, "z"),
        (fs.covariate_test, ("days", "dead", ["x", "id"]), {}, "score"),
        (fs.scan, ("days", "dead", ["arm", "site"]), {}, "statistic"),
        (fs.best_cutpoint, ("days", "dead", "x"), {"method": "asymptotic"}, "z"),
    ]
    for method, names, own, field in calls:
        ours, expected = (
            getattr(method(*names, data=data, **options, **own), field) for data in (path, frame)
        )
        assert ours == approx(expected, nan_ok=True)


def test_ditto_marks_that_hide_rows_warn(save):
    with pytest.warns(fs.FastsurvWarning, match="line 2 runs over what look like further records"):
        read(save('days,dead,arm,note\n1,1,a,"\n2,1,a,x\n3,1,b,"\n'))


def test_value_labels_and_codes_are_never_mixed(tmp_path):
    path, frame = tmp_path / "a.sav", pd.DataFrame({"days": 1, "dead": [0, 0, 1], "arm": 1})
    pyreadstat.write_sav(frame, str(path), variable_value_labels={"dead": {0: "Dead", 1: "Well"}})
    with pytest.raises(fs.InputError, match="'Well' is not"):
        read(path)
    pyreadstat.write_sav(frame, str(path), variable_value_labels={"dead": {0: "Well", 1: "Dead"}})
    assert read(path).n_events.tolist() == [1]


def test_numeric_missing_codes_in_any_format(tmp_path):
    frame = pd.DataFrame({"days": [1.0, 999, 3, 4], "dead": [1, 1, 9, 0], "arm": [1, 1, 1, 9]})
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        for options in ({}, {"censored_value": 0}):
            table = read(fs.File(path, missing=("999", "9")), nan_policy="omit", **options)
            assert (table.n_dropped, table.groups) == (3, (1,))


def test_typed_columns(tmp_path):
    path, durations = tmp_path / "a.feather", pd.to_timedelta(TIME, unit="D")
    FRAME.assign(days=durations, arm=[arm.encode() for arm in ARMS]).to_feather(path)
    assert_clean(path)
    FRAME.assign(arm=[datetime.date(2020, 1 + g, 1) for g in GROUP]).to_feather(path)
    assert read(path, verify=True).n.tolist() == EXPECTED.n.tolist()
    assert read(pa.table(FRAME.assign(arm=pd.cut(GROUP, [-1, 0, 1])))).groups == (
        "-1 to 0",
        "0 to 1",
    )


def test_serial_numbers_beside_true_dates(save):
    path = save("start,end,dead,arm\n2020-01-01,43862,1,A\n")
    assert read(fs.File(path, date_format="serial"), ("start", "end")).to_dict()["time"] == [31]


def test_links_and_outer_folders_change_nothing(tmp_path):
    folder = tmp_path / "arm=x"
    (folder / "2020").mkdir(parents=True)
    (folder / "latest").symlink_to(folder / "2020")
    (folder / "2020" / "a.csv").write_text(CLEAN, encoding="utf-8")
    for data in (folder, folder / "2020" / "a.csv", str(folder / "*" / "*.csv")):
        assert_clean(data)
