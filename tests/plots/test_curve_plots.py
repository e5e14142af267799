"""What the plots of curves show, read back from the drawn figure."""

import io
import pickle
from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from pytest import approx
from samples import LEUKAEMIA, drawn_table, registry

import fastsurv as fs

TIME, EVENT, GROUP = LEUKAEMIA
RNG = np.random.default_rng(5)
DAYS, DEAD, EIGHT = RNG.integers(1, 3600, 800), RNG.random(800) < 0.8, np.arange(800) % 8
ARM, SEX = np.array(["a", "b"])[EIGHT % 2], np.array(["F", "M"])[EIGHT // 4]
CAUSE, AGE = DEAD * RNG.integers(1, 3, 800), RNG.uniform(40, 85, 800)
LONG = np.array([f"Chemotherapy and then surgery, by the regimen {own}" for own in "ABCDEFGH"])
RATES = fs.RateTable({"age": [0, 70], "rate": [0.02, 0.08]})
IN_DAYS = {"time_unit": "days"}
COUNTED = {
    "km": lambda *g, **own: fs.kaplan_meier(DAYS, DEAD, *g, **IN_DAYS, **own).plot,
    "hazard": lambda *g, **own: fs.nelson_aalen(DAYS, DEAD, *g, **IN_DAYS, **own).plot,
    "net": lambda *g, **own: fs.net_survival(DAYS, DEAD, *g, rates=RATES, age=AGE, **own).plot,
    "standardised": lambda *g, **own: COUNTED["net"](*g, standard="icss1", **own),
    "incidence": lambda *g, **own: fs.cumulative_incidence(DAYS, DEAD, *g, **IN_DAYS, **own).plot,
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def counted(rows, ticks, per_unit=1):
    return [f"{(DAYS[rows] >= x * per_unit).sum():,}" for x in ticks]


def assert_tidy(ax):
    """No text of the table or the legend lies on another, or outside the figure."""
    ax.figure.draw_without_rendering()
    own = [text for part in (*ax.artists, ax.get_legend()) if part for text in part.findobj(Text)]
    texts = [*own, ax.xaxis.label, ax.yaxis.label, ax.title]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    page = ax.figure.bbox.padded(1)
    assert [a for a, box in boxes if page.count_contains(box.corners()) < 4] == []


@pytest.mark.parametrize("plot", COUNTED.values(), ids=COUNTED)
def test_every_plot_takes_the_options(plot):
    names, styles = {"a": "$A^{$", "b": "_B"}, {"colors": ["red", "0.5"], "linestyles": ":"}
    shown = {"display_unit": "years", "ticks": [0, 1, 5, 9], "xlim": (0, 6), "labels": names}
    ax = plot(ARM)(events=True, censored=True, title="$t^{$", note="Note", **shown, **styles)
    ticks, rows = np.array([0, 1, 5]) * 365.25, {own: label == ARM for label, own in names.items()}
    assert drawn_table(ax) == {
        "Number at risk": {name: counted(own, ticks) for name, own in rows.items()},
        **{
            heading: {
                name: [str((DAYS[own & chosen] <= x).sum()) for x in ticks]
                for name, own in rows.items()
            }
            for heading, chosen in (("Events", DEAD), ("Censored", ~DEAD))
        },
    }
    assert (ax.get_xlabel(), ax.get_xlim(), ax.get_title()) == ("Time (years)", (0, 6), "$t^{$")
    assert legend(ax) == ["$A^{$", "_B", "Note"]
    assert (ax.lines[0].get_color(), ax.lines[0].get_linestyle()) == ("red", ":")
    assert ax.lines[0].get_xdata().max() == approx(DAYS[ARM == "a"].max() / 365.25)


@pytest.mark.parametrize("plot", COUNTED.values(), ids=COUNTED)
def test_a_panel_for_each_stratum(plot):
    panels = plot(ARM, strata=SEX)(panels=True, ticks=1000, labels={"F": "Women"})
    assert [own.get_title() for own in panels] == ["Women", "M"]
    for panel, sex in zip(panels, "FM", strict=True):
        expected = {g: counted((g == ARM) & (sex == SEX), range(0, 3600, 1000)) for g in "ab"}
        assert drawn_table(panel) == {"Number at risk": expected}
    assert panels[0].get_ylim() == panels[1].get_ylim()
    assert legend(plot(ARM, strata=SEX)()) == ["a, F", "a, M", "b, F", "b, M"]
    assert legend(plot(strata=SEX)()) == ["F", "M"]


def test_panels_have_their_own_tests():
    km = fs.kaplan_meier(DAYS, DEAD, ARM, strata=SEX)
    rows = SEX == "M"
    test, ratio = (own(DAYS[rows], DEAD[rows], ARM[rows]) for own in (fs.logrank, fs.hazard_ratio))
    assert legend(km.plot(panels=True, pvalue=True, hazard_ratio=True)[1]) == [
        f"Log-rank p = {test.pvalue:.2f}",
        "Hazard ratio against a (95% CI)",
        f"b: {ratio.estimate[0]:#.3g} ({ratio.lower[0]:#.3g} to {ratio.upper[0]:#.3g})",
    ]
    first, second = km.plot(panels=True, pvalue=0.0496)
    assert (legend(first)[-1], second.get_legend()) == ("All strata: p = 0.0496", None)
    gray = fs.gray_test(DAYS[rows], CAUSE[rows], ARM[rows], cause=2)
    curves = fs.cumulative_incidence(DAYS, CAUSE, ARM, strata=SEX)
    shown = curves.plot(cause=2, panels=True, pvalue=True)[1]
    assert legend(shown) == [f"Gray's p = {gray.pvalue:#.2g}"]


def test_the_table_follows_later_changes():
    ax = fs.kaplan_meier(DAYS, DEAD, ARM).plot()
    ax.set_xlim(1000, 1500)
    assert ax.get_xticks().tolist() == list(range(1000, 1501, 100))
    assert drawn_table(ax)["Number at risk"]["b"] == counted(ARM == "b", ax.get_xticks())
    ax.set_xticks([1111, 1400])
    assert drawn_table(ax)["Number at risk"]["b"] == counted(ARM == "b", [1111, 1400])
    assert drawn_table(pickle.loads(pickle.dumps(ax.figure)).axes[0]) == drawn_table(ax)
    ax.set_xticks(range(1000, 1500, 5))
    assert_tidy(ax)


@pytest.mark.parametrize(
    ("unit", "longest", "step"),
    [("months", 60, 12), ("months", 20, 3), ("weeks", 150, 26), ("days", 400, 60),
     ("years", 1.5, 0.25), ("years", 37, 5), (None, 0.7, 0.1), (None, 3e6, 5e5)],
)  # fmt: skip
def test_ticks_are_round_in_the_unit(unit, longest, step):
    ticks = fs.kaplan_meier([longest / 2, longest], [1, 0], time_unit=unit).plot().get_xticks()
    assert ticks == approx(np.arange(0, 1.01 * longest, step))


def test_a_tick_counts_those_who_leave_exactly_there():
    km = fs.kaplan_meier([0.3, 0.7], [1, 0])
    assert drawn_table(km.plot(ticks=0.1))["Number at risk"]["all"] == list("22221111")
    km = fs.kaplan_meier(np.array([7, 14], "m8[D]").astype("m8[ns]"), [1, 1])
    assert drawn_table(km.plot(display_unit="weeks", ticks=1))["Number at risk"]["all"] == list(
        "221"
    )


def test_dates_are_known_to_be_days():
    data = {"a": ["2020-01-01"] * 2, "b": ["2022-01-01", "2024-01-01"], "e": [1, 0]}
    ax = fs.kaplan_meier(("a", "b"), "e", data=data).plot(display_unit="years")
    assert ax.lines[0].get_xdata()[-1] == 4


def test_two_results_share_an_axis():
    ax = fs.kaplan_meier(DAYS, DEAD, ARM, **IN_DAYS).plot(
        display_unit="years", ticks=3, xlim=(0, 7)
    )
    fs.kaplan_meier(DAYS / 7, DEAD, SEX, time_unit="weeks").plot(ax=ax, pvalue=0.5)
    rows = {**{g: g == ARM for g in "ab"}, **{g: g == SEX for g in "FM"}}
    expected = {name: counted(own, [0, 3, 6], 365.25) for name, own in rows.items()}
    assert drawn_table(ax) == {"Number at risk": expected}
    assert (legend(ax), ax.get_xlim()) == ([*"abFM", "p = 0.50"], (0, 7))
    assert len({line.get_color() for line in ax.lines}) == 4
    assert_tidy(ax)


def test_small_weights_are_not_shown_as_nobody():
    weight = np.where(GROUP == 1, 1e-3, 1)
    table = drawn_table(fs.kaplan_meier(*LEUKAEMIA, sample_weight=weight).plot(ticks=[0, 30, 40]))
    assert table == {
        "Number at risk (weighted)": {"0": ["42", "0", "0"], "1": ["0.042", "<0.01", "0"]}
    }


def test_a_landmark_starts_the_curve():
    ax = fs.kaplan_meier(DAYS, DEAD, start_time=1000).plot(ticks=[0, 1000, 2000])
    assert ax.lines[0].get_xdata()[0] == 1000
    assert drawn_table(ax)["Number at risk"]["all"] == ["", *counted(DAYS > 1000, [1000, 2000])]


def test_failure_in_percent():
    km = fs.kaplan_meier(*LEUKAEMIA)
    ax = km.plot("failure", percent=True, ylim=(0, 60))
    assert ax.lines[0].get_ydata() == approx([0, *(1 - km[0].survival)])
    ax.figure.draw_without_rendering()
    assert (ax.get_ylim(), ax.get_yticklabels()[1].get_text()) == ((0, 0.6), "10")
    assert km.plot("failure", xlim=(0, 1.5), limits=False).get_ylim()[1] == approx(1.02 * 2 / 21)


@pytest.mark.parametrize(
    ("kind", "height"), [("survival", 0.5), ("failure", 0.5), ("cumulative-hazard", np.log(2))]
)
def test_median_lines(kind, height):
    km = fs.kaplan_meier([1, 2, 3, 4, 2, 9, 9], [1, 1, 1, 1, 1, 0, 0], list("aaaabbb"))
    ax = km.plot(kind, median=True, censor_marks=False)
    assert [line.get_xydata().tolist() for line in ax.lines[2:]] == [
        [[2.5, 0], [2.5, height]],
        [[0, height], [2.5, height]],
    ]


def test_a_model_s_curves():
    fit = fs.cox(DAYS, DEAD, {"arm": ARM}, strata=SEX, **IN_DAYS)
    curves = fit.survival({"arm": ["a", "b"]})
    first, second = curves.plot("failure", panels=True, display_unit="years", hazard_ratio=fit)
    assert second.lines[1].get_ydata()[1:] == approx(1 - curves[1, "M"].survival)
    assert legend(first)[:3] == ["arm a", "arm b", "All strata: Hazard ratio (95% CI)"]
    with pytest.raises(fs.InputError, match="no counts"):
        curves.plot(events=True)


def test_causes_in_the_table():
    curves = fs.cumulative_incidence(DAYS, CAUSE, ARM)
    events = {
        (g, cause): [str(((g == ARM) & (cause == CAUSE) & (DAYS <= 2000)).sum())]
        for g in "ab"
        for cause in (1, 2)
    }
    shown = {"events": True, "ticks": [2000], "labels": {2: "other"}}
    names = {1: "cause 1", 2: "other"}
    assert drawn_table(curves.plot(**shown))["Events"] == {
        f"{g}, {names[cause]}": own for (g, cause), own in events.items()
    }
    stacked = drawn_table(curves.plot("stacked", **shown)[1])["Events"]
    assert stacked == {name: events["b", cause] for cause, name in names.items()}


@pytest.mark.parametrize("labels", [LONG, np.arange(8)], ids=["long", "short"])
@pytest.mark.parametrize("plot", ["km", "net", "incidence"])
def test_eight_groups_are_tidy_and_differ_in_grey(plot, labels):
    ax = COUNTED[plot](labels[EIGHT])(pvalue=0.2, title="Title", limits=False)
    assert_tidy(ax)
    assert len(drawn_table(ax)["Number at risk"]) == 8
    svg = io.StringIO()
    ax.figure.savefig(svg, format="svg")
    assert len({own.partition(";")[0] for own in svg.getvalue().split("dasharray")[1:]}) == 7


def test_the_table_fits_in_a_figure_with_no_layout_engine():
    assert_tidy(fs.kaplan_meier(DAYS, DEAD, SEX).plot(ax=pyplot.subplots()[1], events=True))


def test_a_long_curve_is_faithful_where_it_is_zoomed():
    km = fs.kaplan_meier(*registry(200_000)[:2])
    x, y = km.plot(xlim=(100, 110)).lines[0].get_data()
    near = (km.time >= 100) & (km.time <= 110)
    drawn = y[np.searchsorted(x, km.time[near], "right") - 1]
    assert np.abs(drawn - km.survival[near]).max() < 0.003 * np.ptp(km.survival[near])
    assert all(a <= b for a, b in pairwise(x))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_unit": "years"}, "give display_unit"),
        ({"display_unit": "years"}, "own unit must be known"),
        ({"ticks": 0}, "above 0"),
        ({"ticks": [1, "2"]}, "each of ticks"),
        ({"xlim": (5, 2)}, "low to high"),
        ({"xlim": 5}, "a pair"),
        ({"kind": "log-log", "xlim": (0, 5)}, "above 0"),
        ({"kind": "log-log", "percent": True}, "needs a probability"),
        ({"labels": ["one"]}, "labels has 1, but there are 2"),
        ({"labels": {2: "x"}}, "unknown key of labels 2"),
        ({"colors": ["red", "rouge"]}, "'rouge' is not a color"),
        ({"legend": "top"}, "unknown legend"),
        ({"panels": True}, "needs curves with strata"),
        ({"median": "yes"}, "True or False"),
        ({"hazard_ratio": 0.5}, "a result of"),
        ({"pvalue": "0.05"}, "a number"),
        ({"pvalue": 7}, "from 0 to 1"),
        ({"ticks": 0.1}, "over 200 ticks"),
        ({"ticks": [np.timedelta64(1, "D")]}, "numbers in the unit"),
        ({"ylim": (None, -1)}, "ylim must end above 0"),
        ({"legend": 3}, "or a place"),
        ({"colors": ()}, "colors has 0"),
    ],
)
def test_bad_options_leave_no_figure(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.kaplan_meier(*LEUKAEMIA).plot(**options)
    assert pyplot.get_fignums() == []


def test_a_landmark_has_the_first_column():
    km = fs.kaplan_meier(DAYS, DEAD, start_time=365, **IN_DAYS)
    for unit, ticks in (("days", None), ("months", None), ("days", 1000)):
        row = next(
            iter(drawn_table(km.plot(display_unit=unit, ticks=ticks))["Number at risk"].values())
        )
        first = next(filter(None, row))
        assert first == f"{((ticks or 366) <= DAYS).sum():,}"


def test_what_does_not_fit_an_axes_in_use_warns():
    ax = COUNTED["km"]()(display_unit="years")
    with pytest.warns(fs.FastsurvWarning, match="labelled for 'survival'"):
        COUNTED["km"]()(kind="failure", ax=ax)
    with pytest.warns(fs.FastsurvWarning, match="taken for years"):
        fs.kaplan_meier(DAYS, DEAD).plot(ax=ax)
    with pytest.raises(fs.InputError, match="not Figure"):
        COUNTED["km"]()(ax=ax.figure)
