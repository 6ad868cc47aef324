"""The monitoring report as a head of risk reads it: in a browser, on a phone and on paper."""

import re
from unittest import mock

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from creditgate.monitoring.schemas import Monitoring
from creditgate.reports import series_plots, tasks
from creditgate_models.common.records import Estimate
from tests.support import made_up_results
from tests.support.data import program
from tests.support.history import NAME, REPORTS, History
from tests.support.in_process import InProcess
from tests.support.made_up_results import MARKUP, month, young_month
from tests.support.paper import MARK_FOR_PRINT, sheets_of
from tests.support.server import new_database

SHAPES = ("real", "five_years", "crowded")
JANUARY_2020 = 2020 * 12


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The result of a model's life, and a page for each of `SHAPES`."""
    with new_database(tmp_path_factory.mktemp("page")) as url, InProcess(url) as service:
        History(service)
        real = Monitoring.model_validate(service.run(REPORTS, fairness=["job"]))
        pages = {"real": service.get(real.report).raise_for_status().text}
        for shape in SHAPES[1:]:
            with mock.patch.object(tasks, "get_monitoring", return_value=getattr(made_up_results, shape)(real)):
                pages[shape] = tasks.monitoring_report(service.store, NAME, real.report.split("/")[-2])
    return real, pages


@pytest.fixture(scope="module")
def opened(written):
    """Opens a page with no network, and without the page's own policy."""
    _, pages = written
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(bypass_csp=True, offline=True)

        def open_report(shape, width=1280, medium=None):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=medium or "null")
            page.set_content(pages[shape])
            return page

        yield open_report


def rows_of(page, selector):
    texts = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.locator(f"{selector} tbody tr").evaluate_all(texts)


def test_the_lights_and_their_sentences_come_first_then_the_months_then_the_details(written, opened):
    real, _ = written
    page = opened("real")
    headings = ["Lights", "Warnings", "By month", "Checks", "Performance", "Fairness", "Populations", "Data lineage"]
    assert page.locator("h2").all_inner_texts() == headings == page.locator("nav a").all_inner_texts()
    shown = [(light, finding.split(". ", 1)[1]) for light, finding in rows_of(page, "#lights")]
    assert sorted(shown) == sorted((check.light, check.text) for check in real.checks)
    assert re.match("(?s)Green: .*Taken alone, 2024-04 had a PSI of 0.1 or more", page.inner_text(".summary"))
    assert page.evaluate("[...document.querySelectorAll('#months img')].filter(plot => plot.naturalWidth).length") == 6
    assert not re.search(r"\b(nan|inf|None)\b", page.inner_text("#months"))


def test_the_tables_give_the_series_and_say_where_there_is_no_figure(written, opened):
    first = written[0].series[0]
    page = opened("real")
    applications = rows_of(page, "#applications-by-month")
    shares = [f"{first.approval_rate:.1%}", f"{first.mean_pd:.2%}"]
    psis = [f"{first.score_psi:.3f}", f"{first.largest_feature_psi:.3f}", first.most_shifted_feature]
    assert applications[0] == ["2023-11", "1", "700", *shares, *psis]
    assert applications[2][5:] == ["too few", "too few", ""]

    outcomes = rows_of(page, "#outcomes-by-month")
    rate = "{:.2%} {:.2%} to {:.2%}".format(*dict(first.default_rate).values())
    gini = "{:.3f} {:.3f} to {:.3f}".format(*dict(first.gini).values())
    assert outcomes[0][4:] == [rate, f"{first.expected_default_rate:.2%}", gini, f"{first.baseline_gini:.3f}"]
    assert outcomes[2][4:] == ["too few", "", "too few", ""]
    assert outcomes[3] == applications[3] == ["2024-02 to 2024-03: no decisions"]
    assert outcomes[-1] == ["2024-06", "1", "no mature outcome"]


def test_a_populations_shares_are_its_counts_and_its_bars_are_to_scale(written, opened):
    job = next(drift for drift in written[0].drift if drift.feature == "job")
    shares = np.array([counts[:2] for counts in (job.expected, job.actual)])
    shares = (shares / shares.sum(axis=1, keepdims=True)).T
    page = opened("real")
    table = ".population:has(h3:text('job'))"
    assert [row[1:3] for row in rows_of(page, table)] == [[f"{share:.1%}" for share in row] for row in shares]
    widths = np.array(page.locator(f"{table} .bar").evaluate_all("bars => bars.map(bar => bar.offsetWidth)"))
    assert widths / widths.max() == pytest.approx(shares.ravel() / shares.max(), abs=0.02)


def test_among_very_many_lights_the_bad_ones_lead_and_none_is_lost(written, opened):
    checks = made_up_results.crowded(written[0]).checks
    page = opened("crowded")
    leading = [light for light, _ in rows_of(page, "#lights")]
    others = [light for light, _ in rows_of(page, "#checks .lights")]
    assert leading == sorted(leading, key=["red", "amber", "green"].index)
    assert (len(leading) < 12, set(others), len(leading + others)) == (True, {"green"}, len(checks))
    assert (MARKUP in page.inner_text("#lights"), page.locator("script").count()) == (True, 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_is_wider_than_a_phone_or_a_sheet(opened, shape):
    assert opened(shape, width=390).evaluate("document.documentElement.scrollWidth") == 390
    page = opened(shape, width=687, medium="print")  # A4 between the margins, which is narrower than Letter.
    too_wide = "table => table.getBoundingClientRect().right > table.parentElement.getBoundingClientRect().right + 1"
    assert page.evaluate(f"[...document.querySelectorAll('table')].filter({too_wide}).length") == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 687


@pytest.mark.parametrize("shape", SHAPES)
def test_in_print_nothing_is_split_or_stranded_and_no_sheet_is_nearly_empty(opened, shape):
    page = opened(shape)
    together = page.evaluate(MARK_FOR_PRINT)
    for paper in ("A4", "Letter"):
        sheets = sheets_of(page.pdf(format=paper))
        assert [words for words in together if not any(marks.issuperset(words) for marks, _ in sheets)] == [], paper
        *fills, last_fill = [fill for _, fill in sheets]
        assert (min(fills) > 0.55, last_fill > 0.2) == (True, True), (paper, fills, last_fill)


def test_the_lineage_never_stands_alone_on_the_last_sheet(opened):
    page = opened("crowded")
    others = "main > section:not(#populations, #lineage), #populations > div:nth-of-type(n + 7)"
    page.locator(others).evaluate_all("others => others.forEach(other => other.remove())")
    for height in range(0, 240, 40):  # Each puts the last break elsewhere.
        page.locator("#populations > div").last.evaluate(f"row => row.style.paddingTop = '{height}px'")
        _, last_fill = sheets_of(page.pdf(format="A4"))[-1]
        assert last_fill > 0.2, height


def drawn(figure, label):
    """The marks with this label, as months after January 2020 and values. A NaN is a break in the line."""
    (line,) = [line for line in figure.axes[0].lines if line.get_label() == label]
    return line.get_xydata() - [JANUARY_2020, 0]


def test_a_line_breaks_at_a_gap_and_at_a_change_of_version_which_is_marked():
    slots = [(0, 1), (1, 1), (4, 1), (4, 2), (5, 2)]
    series = [month(number, version, score_psi=(number + version) / 100) for number, version in slots]
    figure = series_plots.psi(series, (0.1, 0.25))
    gap = [np.nan, np.nan]
    expected = [[0.5, 0.01], [1.5, 0.02], gap, [4.25, 0.05], gap, [4.75, 0.06], [5.5, 0.07]]
    np.testing.assert_allclose(drawn(figure, "score"), expected)
    assert {text.get_text(): text.get_position()[0] - JANUARY_2020 for text in figure.axes[0].texts} == {
        "v1": 0,
        "v2": 4.5,
    }
    assert [drawn(figure, label)[0, 1] for label in ("amber from 0.1", "red from 0.25")] == [0.1, 0.25]


def test_a_month_with_too_few_outcomes_is_shaded_and_has_no_mark():
    series = [month(0), young_month(1), young_month(2), young_month(4)]
    for figure in (series_plots.default_rate(series), series_plots.gini(series)):
        assert np.isnan(drawn(figure, "observed, 95% interval")[:, 1]).tolist() == [False, True, True, True]
        shades = [(shade.get_x() - JANUARY_2020, shade.get_width()) for shade in figure.axes[0].patches]
        assert shades == [(1, 2), (4, 1)]


def test_one_month_that_is_far_off_does_not_flatten_the_others():
    far_off = month(3, default_rate=Estimate(value=0.9, lower=0.8, upper=0.95))
    figure = series_plots.default_rate([month(0), month(1), month(2), far_off])
    _, top = figure.axes[0].get_ylim()
    assert top < 0.1
    assert drawn(figure, "off the scale").tolist() == [[3.5, top]]


@pytest.mark.parametrize("red_limit", [99, 1.7e308])
def test_a_limit_that_is_set_out_of_reach_is_left_off_the_plot(red_limit):
    figure = series_plots.psi([month(0, score_psi=0.02, largest_feature_psi=0.3)], (0.1, red_limit))
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert 0.3 < axes.get_ylim()[1] < 0.5
    assert [label for label in axes.get_legend_handles_labels()[1] if " from " in label] == ["amber from 0.1"]


def test_versions_that_share_a_month_are_stacked():
    figure = series_plots.volume([month(0, 1, decisions=30), month(0, 2, decisions=5), month(1, 2, decisions=8)])
    assert [(bar.get_y(), bar.get_height()) for bar in figure.axes[0].patches] == [(0, 30), (30, 5), (0, 8)]


@pytest.mark.parametrize("month_count", [1, 9, 18, 27, 60, 400])
def test_the_names_of_months_and_versions_never_overlap(month_count):
    figure = series_plots.mean_pd([month(at, 100 + at) for at in range(month_count)])
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_xticklabels()
    for labels in (axes.get_xticklabels(), axes.texts):
        boxes = [label.get_window_extent() for label in labels]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
