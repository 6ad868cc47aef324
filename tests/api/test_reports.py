import polars as pl
from playwright.sync_api import sync_playwright

from tests.support.data import program

MARKUP = "<img src=//x><script>alert(1)</script>"


def test_reports_in_chromium_fetch_nothing_and_show_markup_as_text(api, book):
    rows = book.head(1500).with_columns(pl.col("kind").replace("mid", MARKUP))
    api.train("shown", api.upload(rows), kind="isotonic", include=["kind", "up"], validation={"folds": 2})
    api.release("shown")
    applications = [{"application_id": at, "features": row} for at, row in enumerate(rows.head(300).to_dicts())]
    api.create("/v1/models/shown/decisions/batch", applications=applications)
    api.create(
        "/v1/admin/models/shown/outcomes",
        outcomes=[{"application_id": at, "defaulted": rows["defaulted"][at]} for at in range(300)],
    )
    pages = {
        "/v1/admin/models/shown/versions/1/report?fairness=kind": [
            "Verdict",
            "Performance",
            "Score bands and cut-offs",
            "Model",
            "What was left out",
            "Fairness",
            "Lineage",
        ],
        api.run("/v1/admin/models/shown/monitoring-reports", fairness=["kind"])["report"]: [
            "Lights",
            "Warnings",
            "By month",
            "Checks",
            "Performance",
            "Fairness",
            "Populations",
            "Data lineage",
        ],
    }
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        for path, sections in pages.items():
            page, requested = (
                browser.new_page(bypass_csp=True, offline=True),
                [],
            )  # The page must be inert even without its policy.
            page.on("request", lambda request, requested=requested: requested.append(request.url))
            page.set_content(api.get(path).text)
            assert [url for url in requested if not url.startswith("data:")] == []
            assert page.locator("h2").all_inner_texts() == sections
            assert (MARKUP in page.inner_text("body"), page.locator("script").count()) == (True, 0)
            assert page.evaluate(
                "document.images.length > 3 && [...document.images].every(image => image.naturalWidth > 0)"
            )
        browser.close()
