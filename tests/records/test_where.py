"""``where``: its three forms, its parser, and what it says when it keeps nothing."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import quietly, registry

import fastsurv as fs
from fastsurv._request.conditions import MAX_DEPTH, MAX_LENGTH, condition_of
from fastsurv._sources.matching import rows_with
from fastsurv.reference.where import kept_rows

FRAME = pd.DataFrame(
    {
        "t": [1, 2, 3, 4, 5, 6],
        "e": 1,
        "age": [40, 65, 70.5, None, 80, 49],
        "sex": ["F", "M", "F", "F", None, "O'Neil"],
        "in study": [True, True, False, True, False, True],
        "seen": pd.to_datetime(
            ["2020-01-01", "2020-06-30", None, "2021-01-01", "2019-12-31", "2020-07-01"]
        ),
        "code": ["1", "01", "2A", "10", "2", "1"],
        "flag": ["Y", "N", None, "Y", "Y", "N"],
    }
)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("where")
    FRAME.to_csv(folder / "a.csv", index=False)
    FRAME.to_csv(folder / "b.csv", index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
    FRAME.to_parquet(folder / "a.parquet", row_group_size=1)
    FRAME.to_excel(folder / "a.xlsx", index=False)
    table = pa.table(FRAME)
    return [FRAME, table, pl.from_arrow(table), pl.from_arrow(table).lazy(), *folder.iterdir()]


def kept(data, where, **options):
    found = fs.kaplan_meier("t", "e", data=data, where=where, **options)
    assert found.n_excluded + found.n.sum() == 6
    return found.time.tolist()


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("age >= 65 and sex == 'F'", [3]),
        ("age < 45 or age > 75 and not `in study`", [1, 5]),
        ("(age < 45 or age > 75) AND NOT `in study`", [5]),
        ("49 <= age < 70.5", [2, 6]),
        ("age >= '65'", [2, 3, 5]),
        ("age == 70.5 | age = 4e1", [1, 3]),
        ('sex in ["M", "O\'Neil",]', [2, 6]),
        ("sex = 'O''Neil'", [6]),
        ("sex != 'F'", [2, 6]),
        ("not sex in ('F') or sex is missing", [2, 5, 6]),
        ("age is not missing and sex is not null", [1, 2, 3, 6]),
        ("seen >= '2020-01-01' & seen < '2020-07-01'", [1, 2]),
        ("seen == '2020-06-30'", [2]),
        ("code == '1'", [1, 6]),
        ("code == 1", [1, 2, 6]),
        ("code > 1 and code != '2A'", [4, 5]),
        ("sex > 'G'", [2, 6]),
        ("t!=1&t<4", [2, 3]),
        ("flag", [1, 4, 5]),
        ("flag == false", [2, 6]),
        ("in study", [1, 2, 4, 6]),
        ({"sex": "F", "age": [40, 70.5]}, [1, 3]),
        ({"age": range(45, 70)}, [2, 6]),
        ({"sex": (None, "M")}, [2, 5]),
        ({"seen": datetime.date(2021, 1, 1)}, [4]),
        ({"in study": np.False_}, [3, 5]),
        ({}, [1, 2, 3, 4, 5, 6]),
    ],
    ids=str,
)
def test_one_meaning_in_every_source(sources, where, rows):
    assert [kept(data, where, verify=True) for data in sources] == [rows] * len(sources)


def test_boolean_columns():
    old = FRAME["age"].astype("Float64") > 60
    for mask in (old, pl.Series(old), pa.array(old), old.fillna(False).to_numpy(int), old.tolist()):
        assert kept(FRAME, mask, verify=True) == [2, 3, 5]
    for mask, message in [
        ([0, 1, 2, 3, 4, 5], "row 2: 2 is not true or false"),
        ([True] * 5, "equally long"),
        ([False, True], "equally long"),
        (old[::-1], "indexes"),
        (lambda frame: True, "a mapping, a boolean column, or text"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            fs.kaplan_meier(FRAME["t"], FRAME["e"], where=mask)


def test_a_scale_compares_in_its_own_order():
    frame = FRAME.assign(
        risk=pd.Categorical(["low", "mid", "high"] * 2, ["low", "mid", "high"], True)
    )
    assert kept(frame, "risk >= 'mid'", verify=True) == [2, 3, 5, 6]
    with pytest.raises(fs.InputError, match="lacks 'medium'"):
        kept(frame, "risk >= 'medium'")


def test_float32_meets_the_number_that_it_prints_as(tmp_path):
    frame = FRAME.assign(dose=np.float32([0.1, 0.7, 0.7, 0.9, 0.1, 0.9]))
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=1)
    for data in (frame, tmp_path / "a.parquet"):
        assert kept(data, "dose == 0.1 or dose >= 0.7 and dose <= 0.7", verify=True) == [1, 2, 3, 5]
        assert kept(data, {"dose": [i / 10 for i in range(8)]}, verify=True) == [1, 2, 3, 5]


JUNK = {
    "t": ["soon", "-1", "1,5", "1.5", "2.5", ""],
    "e": ["7", "1", "?", "1", "0", "1"],
    "g": ["#REF!", "", "drug", "Drug", "B", "C"],
    "w": ["-1", "x", "1", "1", "1", "1"],
    "keep": [0, 0, 0, 1, 1, 0],
}


def test_an_excluded_row_cannot_raise_or_warn(tmp_path):
    pd.DataFrame(JUNK).to_csv(tmp_path / "a.csv")
    for data in (JUNK, pd.DataFrame(JUNK), pa.table(JUNK), tmp_path / "a.csv"):
        found = quietly(
            fs.risk_table, "t", "e", "g", sample_weight="w", data=data, where="keep", verify=True
        )
        assert (found.groups, found.n_excluded, found.n_dropped) == (("B", "Drug"), 4, 0)
        assert found.to_dict()["time"] == [2.5, 1.5]


def test_a_kept_row_is_reported_by_its_own_number():
    data = {"t": [-1, "x", 2, -3], "e": [1] * 4, "keep": [0, 0, 1, 1]}
    with pytest.raises(fs.InputError, match="row 3: -3"):
        fs.kaplan_meier("t", "e", data=data, where="keep")


def test_what_keeps_nothing_or_never_occurs_lists_the_values(sources):
    for data in sources:
        with pytest.raises(
            fs.InputError, match="keeps no row: column 'sex' has 'F', 'M', \"O'Neil\""
        ):
            kept(data, "sex == 'f'")
        with pytest.warns(fs.FastsurvWarning, match="names 'X', which no row has.* 'F', 'M'"):
            assert kept(data, {"sex": ["M", "X"]}) == [2]
        assert quietly(kept, data, "t == 2 and sex in ('F', 'M')") == [2]
    with pytest.raises(fs.InputError, match="has values from 0 to 49999"):
        fs.kaplan_meier(
            "t", "e", data={"t": np.arange(50_000), "e": np.ones(50_000)}, where="t < 0"
        )


def test_a_value_of_another_kind_raises_only_if_it_decides(sources):
    for data in sources:
        assert kept(data, "t > 3 and code > 1") == [4, 5]
        with pytest.raises(fs.InputError, match="'2A' is not a number"):
            kept(data, "code > 1")
    with pytest.raises(fs.InputError, match="holds numbers"):
        kept(FRAME, "age > 'old'")
    with pytest.raises(fs.InputError, match="compares dates with 2020"):
        kept(FRAME, "seen > 2020")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex == F", "in 'quotes'"),
        ("sex == 'F", "in 'quotes'"),
        ("age + 1 > 2", "expected a comparison"),
        ("__import__('os').getcwd()", "cannot be read"),
        ("(age > 1", "at its end: expected a closing bracket"),
        ("age in 3", "a list in brackets"),
        ("age is old", "expected missing"),
        ("", "expected a column"),
        ("agee > 1", "did you mean 'age'"),
    ],
)
def test_text_that_is_refused(text, message):
    with pytest.raises(fs.InputError, match=message):
        kept(FRAME, text)


def test_limits():
    for wrap in ("({})", "not {}"):
        text = "age > 60"
        for _ in range(MAX_DEPTH):
            text = wrap.format(text)
        assert kept(FRAME, text) == [2, 3, 5]
        with pytest.raises(fs.InputError, match="nested more than 32"):
            kept(FRAME, wrap.format(text))
    longest = " or ".join(["t=1"] * 1400).ljust(MAX_LENGTH)
    assert kept(FRAME, longest) == [1]
    with pytest.raises(fs.InputError, match="limit is 10,000"):
        kept(FRAME, longest + " ")


PIECES = "age sex seen flag `in study` ` ' 'F' '2020-06-30' 65 1e999 -.5 true "
PIECES += "( ) [ ] , and or not in is missing == != < >="


@given(st.text() | st.lists(st.sampled_from(PIECES.split()), max_size=12).map(" ".join))
def test_any_text_gives_rows_or_an_input_error(text):
    try:
        rows = kept(FRAME, text)
    except fs.InputError:
        return
    assert rows == FRAME["t"][kept_rows(text, FRAME, 6)].tolist()


@given(st.text(), st.text(min_size=1))
def test_any_name_and_value_can_be_quoted(value, name):
    test = condition_of("`{}` == '{}'".format(name.replace("`", "``"), value.replace("'", "''")))
    assert test == (name, "in", (value,))


SIGNS = st.sampled_from(["==", "!=", "<", "<=", ">", ">="])
TESTS = st.one_of(
    st.builds("age {} {}".format, SIGNS, st.sampled_from([40, 49.0, 65, 70.5, -1])),
    st.builds("{1} {0} t".format, SIGNS, st.integers(0, 7)),
    st.builds("sex {} {!r}".format, SIGNS, st.sampled_from(["F", "M", "G"])),
    st.builds("seen {} {!r}".format, SIGNS, st.sampled_from(["2020-06-30", "2020-06-30 12:00"])),
    st.sampled_from(
        [
            "flag",
            "`in study`",
            "age is missing",
            "sex not in ('F', 'X')",
            "t in (1, 2, 3, 4, 7, 8, 9)",
        ]
    ),
)
CONDITIONS = st.recursive(
    TESTS,
    lambda inner: (
        st.builds("not {}".format, inner)
        | st.builds(
            str.format,
            st.sampled_from(["({} and {})", "({} or {})", "{} and {}", "{} or {}"]),
            inner,
            inner,
        )
    ),
    max_leaves=6,
)


@given(CONDITIONS)
def test_every_source_agrees_with_the_twin(sources, text):
    expected = FRAME["t"][kept_rows(text, FRAME, 6)].tolist()
    for data in sources:
        if expected:
            assert kept(data, text) == expected
        else:
            with pytest.raises(fs.InputError, match="keeps no row"):
                kept(data, text)


@pytest.mark.parametrize("whole", [False, True])
def test_long_columns_match_a_filter_by_hand(whole):
    (time, event, group), rng = registry(300_000, whole=whole), np.random.default_rng(1)
    frame = pd.DataFrame(
        {"t": time, "e": event, "g": group, "age": rng.integers(20, 90, time.size)}
    )
    frame["site"] = rng.choice(["OS", "PFS", "OS "], time.size)
    keep = (frame["age"] >= 65) & (frame["site"] != "PFS")
    frame.loc[~keep, "t"] = -1
    found = fs.logrank("t", "e", "g", data=frame, where="age >= 65 and site == 'OS'")
    assert found.statistic == pytest.approx(fs.logrank("t", "e", "g", data=frame[keep]).statistic)
    assert found.n_excluded == (~keep).sum()


def test_data_sets_that_are_excluded_whole_are_not_reported(tmp_path):
    time, event, group = registry(60)
    frame = pd.DataFrame({"t": time, "e": event, "g": group, "run": np.arange(60) % 3})
    frame.to_csv(tmp_path / "a.csv")
    for data in (frame, tmp_path / "a.csv"):
        found = fs.logrank_batch(
            "t", "e", "g", replicate="run", data=data, where="run > 0", verify=True
        )
        assert (found.replicate.tolist(), found.n_excluded) == ([1, 2], 20)
    wide = {name: frame[name].to_numpy().reshape(20, 3).T for name in "teg"}
    for where in (wide["t"] > 100, "t > 100"):
        found = fs.logrank_batch("t", "e", "g", data=wide, where=where, verify=True)
        assert found.n.tolist() == (wide["t"] > 100).sum(axis=1).tolist()


TEXTS = [
    pa.array,
    lambda v: pa.array(["x" * 9, *v], pa.large_string())[1:],
    lambda v: pa.chunked_array([v[:20_000], [], v[20_000:]], pa.string_view()),
    pl.Series,
]


@pytest.mark.parametrize("make", TEXTS)
@pytest.mark.parametrize("word", ["F", "OS", "stage", "stage I", "stage II"])
def test_short_words_are_matched_exactly_or_not_by_the_kernel(make, word):
    others = ["", None, word + "x", word[:-1] + "_", "x" + word, "something much longer"]
    plain = [*others, word] * 10_000
    for last in (
        word,
        word + " ",
        " " + word,
        word + "\u00a0",
        word + " " * 20,
        word + " and more text",
    ):
        cells = [*plain, last]
        found = fs.risk_table(
            "t",
            "e",
            data={"t": [1] * len(cells), "e": [1] * len(cells), "c": make(cells)},
            where={"c": word},
        )
        assert found.n.item() == 10_000 + (last.strip() == word)
    assert (rows_with(make(plain), word, 2) is None) == (len(word) > 7)


def test_words_for_no_value_are_missing_in_a_frame_too():
    data = FRAME.assign(age=["50", "'--", "NA", "61", "", "70"])
    assert quietly(kept, data, "age != 50 or age is missing", verify=True) == [2, 3, 4, 5, 6]
    assert kept(data, "age is not missing", verify=True) == [1, 4, 6]


def test_the_alphabet_is_no_scale():
    data = FRAME.assign(risk=["low", "mid", "high"] * 2)
    with pytest.warns(fs.FastsurvWarning, match="by the alphabet"):
        assert kept(data, "risk >= 'mid'") == [2, 5]
    assert quietly(kept, data, "risk in ('mid', 'high')") == [2, 3, 5, 6]
