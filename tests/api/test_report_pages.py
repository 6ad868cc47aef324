"""The validation report as a committee reads it: in a browser, on a phone and on paper."""

import re
import subprocess

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from tests.support.card import CARD
from tests.support.data import book_of, program

MARKUP = "</text></svg><script>alert(1)</script>"
WITH_LOANS = ["Verdict", "Performance", "Score bands and cut-offs", "Scorecard", "What was left out", "Fairness"]
SECTIONS = {
    "compact": [*WITH_LOANS, "Lineage"],
    "detailed": [*WITH_LOANS, "Lineage"],
    "logistic": [*WITH_LOANS, "Lineage"],
    "isotonic": [*WITH_LOANS[:3], "Model", *WITH_LOANS[4:], "Lineage"],
    "long": [*WITH_LOANS, "Lineage"],
    "unmeasured": ["Verdict", "Performance", "Scorecard", "What was left out", "Lineage"],
}

# Writes a tiny word wherever the printed page is to be checked, and lists the words that must share a page.
MARK_FOR_PRINT = """() => {
    let count = 0;
    const mark = (element, where = "beforeend") => {
        const word = `Q${count++}Z`;
        element.insertAdjacentHTML(where, `<span style="font-size: 2px; white-space: nowrap"> ${word} </span>`);
        return word;
    };
    const together = [];
    const content = [...document.querySelectorAll("h2, h3, tbody tr > :first-child, li, p:not(.lead)")];
    content.forEach((element, at) => {
        if (!element.matches("h2, h3")) return;
        const next = content.slice(at + 1).find(other => !other.matches("h2, h3"));
        const isAbovePlot = element.parentElement.querySelector(".heat-maps") && element.matches("h3");
        if (!isAbovePlot) together.push([mark(element), mark(next, "afterbegin")]);
    });
    for (const table of document.querySelectorAll("table")) {
        const head = table.tHead && mark(table.tHead.rows[0].cells[0]);
        for (const row of table.tBodies[0].rows) {
            const longest = [...row.cells].sort((a, b) => b.textContent.length - a.textContent.length)[0];
            const start = mark(longest, "afterbegin");
            together.push([start, mark(longest)]);
            if (head) together.push([start, head]);
        }
    }
    return together;
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture(scope="module")
def versions(api, book, dataset):
    """Version 1 of a model of each sort, named `paper-` and the sort."""
    quick = {"validation": {"folds": 2}, "special_values": [-999]}
    made = {
        "compact": api.train("paper-compact", dataset, exclude=["bowl"], **quick),
        "detailed": api.train("paper-detailed", dataset, preset="detailed", **quick),
        "logistic": api.train("paper-logistic", dataset, kind="logistic", **quick),
        "isotonic": api.train("paper-isotonic", dataset, kind="isotonic", include=["up", "kind"], **quick),
        "unmeasured": api.create("/v1/admin/models/paper-unmeasured/versions", points_table=CARD),
    }
    labels = [MARKUP, *(f"trade {at} " + "with a long name " * (at % 9) for at in range(89))]
    trades = {"name": "trade" + "x" * 90, "categories": labels, "points": list(range(90))}
    loans = book.with_columns(pl.Series(trades["name"], np.resize(labels, len(book))))
    card = {"base_points": 500, "features": [trades]}
    made["long"] = api.create(
        "/v1/admin/models/paper-long/versions", points_table=card, dataset_id=api.upload(loans), target="defaulted"
    )
    thresholds = {"review_threshold": {"rule": "score", "value": 520}, "calibration": {"long_run_rate": 0.2}}
    api.release("paper-logistic", decline_threshold={"rule": "max_flag_rate", "value": 0.02}, **thresholds)
    return made


@pytest.fixture(scope="module")
def opened(api, browser):
    """Opens a version's report, with no network and without the page's own policy."""
    texts = {}

    def open_report(name, number=1, width=1280):
        path = f"/v1/admin/models/{name}/versions/{number}/report"
        if path not in texts:
            texts[path] = api.get(path).raise_for_status().text
        page = browser.new_page(bypass_csp=True, offline=True, viewport={"width": width, "height": 800})
        page.set_content(texts[path])
        return page

    return open_report


def rows_of(page, selector):
    rows = page.locator(selector).locator("tbody tr").all()
    return [[cell.strip() for cell in row.locator("td").all_inner_texts()] for row in rows]


@pytest.mark.parametrize("sort", SECTIONS)
def test_the_sections_are_in_a_committees_order_and_every_link_has_its_target(versions, opened, sort):
    page = opened(f"paper-{sort}")
    assert page.locator("h2").all_inner_texts() == SECTIONS[sort] == page.locator("nav a").all_inner_texts()
    for link in page.locator("a").all():
        assert link.inner_text() in page.locator(link.get_attribute("href")).locator("h2, h3").first.inner_text()
    assert page.locator("svg").count() == len(versions[sort]["features"])
    assert page.locator("script").count() == 0
    assert (MARKUP in page.inner_text("body")) == (sort == "long")
    assert bool(page.locator(".pair-table").count()) == (sort == "detailed")


@pytest.mark.parametrize("sort", SECTIONS)
def test_nothing_is_wider_than_a_phone(versions, opened, sort):
    assert opened(f"paper-{sort}", width=390).evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize("sort", SECTIONS)
def test_in_print_no_heading_is_stranded_no_row_is_split_and_heads_repeat(versions, opened, sort):
    page = opened(f"paper-{sort}")
    together = page.evaluate(MARK_FOR_PRINT)
    assert len(together) > 10
    for height in ("297mm", "250mm", "210mm"):  # Each puts the breaks elsewhere.
        pdf = page.pdf(width="210mm", height=height)
        text = subprocess.run([program("pdftotext"), "-raw", "-", "-"], input=pdf, capture_output=True, check=True)
        sheets = [set(re.findall(r"Q\d+Z", sheet)) for sheet in text.stdout.decode().split("\f")]
        assert [words for words in together if not any(sheet.issuperset(words) for sheet in sheets)] == [], height


def test_the_score_bands_and_cutoffs_are_those_of_the_held_out_predictions(api, versions, opened):
    predictions = pl.read_csv(api.get("/v1/admin/models/paper-compact/versions/1/predictions").content)
    pds = predictions["pd"].to_numpy()
    defaulted = predictions["defaulted"].to_numpy()
    scores = (600 + 20 * np.log2((1 - pds) / pds / 50)).round(6)
    page = opened("paper-compact")
    bands = rows_of(page, "#score-bands ~ div")
    assert len(bands) > 5
    assert sum(int(band[1].replace(",", "")) for band in bands) == len(scores)
    for label, loans, defaults, *_ in bands[1:-1]:
        above, up_to = map(float, re.fullmatch(r"Over (.*), up to (.*)", label).groups())
        is_member = (above < scores) & (scores <= up_to)
        assert (loans, defaults) == (f"{is_member.sum():,}", f"{defaulted[is_member].sum():,}")
    cutoffs = rows_of(page, "#cut-off-table ~ div")
    assert len(cutoffs) == len(bands) - 1
    for score, _, approval_rate, default_rate, *_ in cutoffs:
        is_approved = scores > float(score)
        assert (approval_rate, default_rate) == (f"{is_approved.mean():.1%}", f"{defaulted[is_approved].mean():.2%}")


def test_a_features_table_has_its_points_and_reasons_and_its_bars_are_to_scale(versions, opened):
    page = opened("paper-unmeasured")
    ltv = page.locator(".feature", has_text="ltv")
    assert [row[1] for row in rows_of(ltv, "table")] == ["20", "0", "-40"]
    assert [row[2] for row in rows_of(ltv, "table")][::2] == ["", "Large loan R1"]
    best, middle, worst = ltv.locator(".gain, .loss").evaluate_all("bars => bars.map(bar => bar.getBBox().height)")
    assert (middle, worst) == (0, pytest.approx(2 * best, rel=0.01))


def test_the_figures_say_whether_they_are_held_out(versions, opened):
    trained = opened("paper-logistic")
    imported = opened("paper-long")
    for section in ("#verdict", "#performance", "#cutoffs"):
        assert "held-out" in trained.inner_text(section)
        assert "not held-out" not in trained.inner_text(section)
        assert "not held-out" in imported.inner_text(section)


def test_what_was_left_out_says_why(versions, opened):
    rows = rows_of(opened("paper-compact"), "#left_out")
    assert ["bowl", "The modeller excluded it."] in rows
    assert len(rows) == 1 + len(versions["compact"]["left_out"])


def test_a_blank_that_scores_best_is_red_unless_it_is_allowed_and_a_sound_scorecard_is_green(api, opened):
    dataset = api.upload(book_of((0, 900, 100), (1, 700, 300), (None, 980, 20)))
    quick = {"validation": {"folds": 2}}
    api.train("blank", dataset, preset="detailed", **quick)
    api.train("blank", dataset, missing_may_score_best=True, **quick)
    api.train("blank", api.upload(book_of((0, 900, 100), (1, 700, 300))), **quick)
    pages = [opened("blank", number) for number in (1, 2, 3)]
    assert [page.inner_text(".summary").split(":")[0] for page in pages] == ["Red", "Green", "Green"]
    assert [[row[0] for row in rows_of(page, ".findings")] for page in pages] == [["Red"], ["Note"], []]
