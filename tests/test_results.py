"""What every result promises, and the pictures."""

import dataclasses
import html
import io
import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from samples import LEUKAEMIA, drawn_table, registry

import fastsurv as fs

LABELS = ("<b>$a^{$</b>", "_line\nbreak")
TIME, EVENT, GROUP = DATA = (*LEUKAEMIA[:2], np.array(LABELS)[LEUKAEMIA[2]])
TRIAL = fs.Trial(n=(20, 20), survival=fs.Exponential(median=1))
CALLS = {
    name: lambda name=name: getattr(fs, name)(*DATA)
    for name in (
        "risk_table", "logrank", "pairwise_logrank", "maxcombo", "renyi_test", "linear_rank_test",
        "exponential_test", "hazard_ratio", "kaplan_meier", "nelson_aalen", "rmst",
        "permutation_test", "bootstrap", "logrank_batch", "event_rate", "cumulative_incidence",
        "gray_test", "report",
    )
} | {
    "terms": lambda: fs.logrank(*DATA, strata=TIME % 2).terms(),
    "trend_test": lambda: fs.trend_test(*DATA, scores=[0, 1]),
    "cox_f_test": lambda: fs.cox_f_test(TIME, TIME > 0, GROUP),
    "covariate_test": lambda: fs.covariate_test(TIME, EVENT, {LABELS[0]: LEUKAEMIA[2]}),
    "cox": lambda: fs.cox(TIME, EVENT, {LABELS[1]: GROUP, LABELS[0]: np.arange(42) % 5}),
    "fine_gray": lambda: fs.fine_gray(TIME, EVENT, {LABELS[1]: GROUP}),
    "ph_test": lambda: CALLS["cox"]().ph_test(),
    "concordance": lambda: CALLS["cox"]().concordance(),
    "standardized": lambda: CALLS["cox"]().standardized(LABELS[1]),
    "predicted": lambda: CALLS["fine_gray"]().incidence(LABELS[:1]),
    "adjusted scan": lambda: fs.scan(TIME, EVENT, GROUP, covariates={LABELS[1]: np.arange(42) % 5}),
    "mantel_haenszel": lambda: fs.mantel_haenszel([[8, 42], [2, 48]]),
    "life_table": lambda: fs.life_table(*DATA, breaks=[0, 10, 20])[LABELS[0]],
    "at": lambda: fs.kaplan_meier(*DATA).at([5, 10]),
    "compare": lambda: fs.kaplan_meier(*DATA).compare([5, 10]),
    "median_follow_up": lambda: fs.kaplan_meier(*DATA).median_follow_up(),
    "time_lost": lambda: fs.cumulative_incidence(*DATA).time_lost(),
    "incidence.compare": lambda: fs.cumulative_incidence(*DATA).compare([5, 10]),
    "quantile": lambda: fs.kaplan_meier(*DATA).quantile(),
    "scan": lambda: fs.scan(TIME, EVENT, {LABELS[0]: GROUP}),
    "best_cutpoint": lambda: fs.best_cutpoint(TIME, EVENT, np.arange(42)),
    "describe": lambda: fs.describe({LABELS[0]: GROUP, "time": TIME, "event": EVENT}),
    "simulate": lambda: fs.simulate(TRIAL),
    "power": lambda: fs.power(TRIAL, n_simulations=10),
}  # fmt: skip


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_results_are_frozen_picklable_and_printable(call):
    result = call()
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(result, dataclasses.fields(result)[0].name, 0)
    assert json.dumps(pickle.loads(pickle.dumps(result)).to_dict()) == json.dumps(result.to_dict())
    assert len(result.to_frame()) > 0
    assert len(str(result).splitlines()) > 3
    assert "_line\n" not in str(result)
    assert "<table>" in html.unescape(result._repr_html_())
    assert LABELS[0] not in result._repr_html_()


def test_every_public_name_is_listed_and_loads():
    assert set(fs._HOMES) | {"__version__"} == set(fs.__all__) <= set(dir(fs))
    assert [name for name in fs._HOMES if getattr(fs, name).__name__ != name] == []


def test_every_public_method_has_a_twin():
    functions = {name for name in fs.__all__ if name.islower() and name[0] != "_"}
    assert functions - set(fs.reference.__all__) == {"warmup", "njit_logrank", "report"}


def test_plot_shows_steps_marks_numbers_and_pvalue():
    km = fs.kaplan_meier(*DATA)
    given = pyplot.subplots()[1]
    ax = km.plot(ax=given, pvalue=True)
    ax.figure.savefig(io.BytesIO())
    assert ax is given
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [1, *km[LABELS[0]].survival])
    (marks,) = [line for line in ax.lines if line.get_marker() == "|"]
    assert set(marks.get_xdata()) == set(TIME[~EVENT])
    assert [t.get_text() for t in ax.get_legend().get_texts()] == [
        LABELS[0],
        "_line\\nbreak",
        "Log-rank p < 0.0001",
    ]
    assert list(drawn_table(ax)["Number at risk"].values()) == [
        [str((TIME[label == GROUP] >= x).sum()) for x in ax.get_xticks()] for label in LABELS
    ]


@pytest.mark.parametrize("estimator", [fs.kaplan_meier, fs.nelson_aalen])
@pytest.mark.parametrize(
    ("kind", "scale"),
    [
        ("survival", lambda s: s),
        ("cumulative-hazard", lambda s: -np.log(s)),
        ("log-log", lambda s: np.log(-np.log(s))),
    ],
)
def test_kinds_of_plot(estimator, kind, scale):
    curve = estimator(*LEUKAEMIA)[1]
    ax = curve.plot(kind)
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], scale(curve.survival))
    assert ax.get_xscale() == ("log" if kind == "log-log" else "linear")


def test_long_curves_make_small_faithful_files():
    km, image = fs.kaplan_meier(*registry(500_000)), io.BytesIO()
    ax = km.plot()
    ax.figure.savefig(image, format="pdf")
    assert image.tell() < 400_000
    x, y = ax.lines[0].get_data()
    assert np.abs(y[np.searchsorted(x, km[0].time, "right") - 1] - km[0].survival).max() < 0.002


def test_timedeltas_are_plotted_in_a_readable_unit():
    ax = fs.kaplan_meier(TIME.astype("m8[D]").astype("m8[ns]"), EVENT).plot()
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().max()) == ("Time (days)", 35)


def test_distributions_mark_the_observed_value():
    test, interval = fs.permutation_test(*DATA, rng=0), fs.bootstrap(*DATA, rng=0)
    assert test.plot().lines[0].get_xdata()[0] == test.statistic
    ax = interval.plot(interval.names[0])
    ax.figure.savefig(io.BytesIO())
    assert [line.get_xdata()[0] for line in ax.lines] == [8, interval.lower[0], interval.upper[0]]
    with pytest.raises(fs.InputError, match="monte-carlo"):
        fs.permutation_test(*DATA, statistic="linear").plot()
