"""Economics through a running server: `max_profit`, the cut-off table in money, and the reports that show them."""

import io
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from scipy.special import expit, logit
from scipy.stats import norm

from tests.support.data import program
from tests.support.server import COMMAND, environment, problem

MAX_PROFIT = {"rule": "max_profit"}
MARKUP = "</td><script>alert(1)</script>"
ECONOMICS = {
    "exposure": "amount",
    "loss_given_default": "CASE WHEN cover > 1 THEN 0.3 ELSE 0.6 END",
    "margin": "0.1 + pd / 10",
    "asset_class": "mortgage",
}
RULES = [
    {"code": "BIG", "when": "amount > 9000", "then": "decline", "text": MARKUP, "if_unknown": "pass"},
    {"code": "THIN", "when": "cover < 0.3 AND pd > 0.1", "then": "decline", "text": "Thin cover", "if_unknown": "fire"},
    {"code": "RISKY", "when": "risk > 1", "then": "review", "text": "Risky"},
]
FRAUD = {"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Fraud", "if_unknown": "fire"}
APPLICATION = {"risk": 0.0, "amount": 2000, "collateral": 3000}
TRAINING = {
    "kind": "logistic",
    "include": ["risk"],
    "derived": {"cover": "collateral / amount"},
    "weight_column": "weight",
}
POINTS = {"base_points": 540, "features": [{"name": "risk", "edges": [-1, 0, 1], "points": [40, 20, 0, -30]}]}


def loans_of(seed, rows=900):
    random = np.random.default_rng(seed)
    risk = random.normal(size=rows)
    columns = {
        "risk": risk,
        "amount": np.where(random.random(rows) < 0.05, np.nan, random.integers(5, 100, rows) * 100),
        "collateral": random.integers(0, 100, rows) * 100,
        "year": random.integers(2015, 2021, rows),
        "weight": random.choice([0, 1, 2, 5], rows, p=[0.05, 0.55, 0.3, 0.1]),
        "defaulted": np.where(random.random(rows) < 0.03, np.nan, random.random(rows) < expit(1.3 * risk - 1.8)),
    }
    return pl.DataFrame(columns, nan_to_null=True)


LOANS = loans_of(1)
LATER_LOANS = loans_of(2, rows=700)


@pytest.fixture(scope="module")
def loans_by_version(api):
    """The versions of the model `money`, each with the table that its held-out rows are from."""
    own = api.upload(LOANS)
    later = api.upload(LATER_LOANS.rename({"amount": "AMOUNT"}))
    api.train("money", own, validation={"folds": 3}, **TRAINING)
    api.train("money", own, validation={"method": "dataset", "dataset_id": later}, **TRAINING)
    api.train("money", own, validation={"method": "time", "column": "year"}, **TRAINING)
    api.run(
        "/v1/admin/models/money/versions/1/adjustments",
        dataset_id=later,
        features={"risk": {"edges": [-1, 0, 1]}},
        refit=True,
        note="Fewer bins",
    )
    return {1: LOANS, 2: LATER_LOANS, 3: LOANS, 4: LATER_LOANS}


@pytest.fixture(scope="module")
def released(api, loans_by_version):
    example = {"name": MARKUP, "features": APPLICATION | {"amount": 9500}, "decision": "decline", "rules": ["BIG"]}
    return api.release(
        "money",
        review_threshold={"rule": "fixed", "value": 0.08},
        decline_threshold=MAX_PROFIT,
        economics=ECONOMICS,
        rules=RULES,
        examples=[example],
        note=MARKUP,
    )


class ByHand:
    """The held-out loans under `ECONOMICS` and `RULES`, from the downloaded predictions."""

    def __init__(self, api, loans, release):
        file = api.get(
            f"/v1/admin/models/money/versions/{release['version']}/predictions", params={"format": "parquet"}
        )
        predictions = pl.read_parquet(io.BytesIO(file.raise_for_status().content))
        rows = loans[predictions["row"].to_numpy() - 1]
        policy = release["policy"]
        self.pds = predictions["pd"].to_numpy()
        if policy["calibration"]:
            self.pds = expit(logit(self.pds) + policy["calibration"]["log_odds_shift"]).clip(min=policy["pd_floor"])
        self.bad = predictions["defaulted"].to_numpy() == 1
        assert self.bad.tolist() == (rows["defaulted"] == 1).to_list()
        self.weights = predictions["weight"].to_numpy()
        self.amounts = rows["amount"].to_numpy()
        cover = rows["collateral"].to_numpy() / self.amounts
        self.losses = np.where(cover > 1, 0.3, 0.6)
        self.stopped = {
            "BIG": self.amounts > 9000,
            "THIN": ~(cover >= 0.3) & (self.pds > 0.1),
            "RISKY": rows["risk"].to_numpy() > 1,
        }
        self.booked = ~(self.stopped["BIG"] | self.stopped["THIN"])

    def at(self, threshold):
        weights = self.weights * (self.booked & (self.pds < threshold))
        exposures = weights * np.nan_to_num(self.amounts)
        margins = 0.1 + self.pds / 10
        stressed = norm.cdf((norm.ppf(self.pds) + 0.15**0.5 * norm.ppf(0.999)) / 0.85**0.5)
        return {
            "approval_rate": weights.sum() / self.weights.sum(),
            "accepted_default_rate": weights[self.bad].sum() / weights.sum() if weights.any() else None,
            "exposure": exposures.sum(),
            "expected_loss": exposures @ (self.pds * self.losses),
            "realised_loss": exposures @ (self.bad * self.losses),
            "expected_profit": exposures @ ((1 - self.pds) * margins - self.pds * self.losses),
            "realised_profit": exposures @ np.where(self.bad, -self.losses, margins),
            "capital": exposures @ (self.losses * (stressed - self.pds)),
        }

    def best_threshold(self):
        thresholds = sorted({1.0, *self.pds}, reverse=True)
        return max(thresholds, key=lambda threshold: round(self.at(threshold)["realised_profit"], 6))


def figures_of(cutoff):
    return {name: value for name, value in cutoff.items() if name not in ("threshold", "score")}


def warnings_of(release):
    return {warning["code"]: warning["message"] for warning in release["warnings"]}


def refusal(api, name="money", **request):
    return api.post(f"/v1/admin/models/{name}/releases", json={"version": 1, **request})


@pytest.mark.parametrize(
    ("version", "field", "more"),
    [
        (1, "decline_threshold", {}),
        (1, "review_threshold", {"calibration": {"long_run_rate": 0.1}, "pd_floor": 0.02}),
        (2, "review_threshold", {}),
        (3, "decline_threshold", {}),
        (4, "decline_threshold", {}),
    ],
    ids=["folds", "calibrated", "validation dataset", "time split", "adjusted"],
)
def test_max_profit_and_the_table_equal_a_brute_force_search(api, loans_by_version, version, field, more):
    release = api.release("money", version, economics=ECONOMICS, rules=RULES, **{field: MAX_PROFIT}, **more)
    by_hand = ByHand(api, loans_by_version[version], release)
    best = by_hand.best_threshold()
    assert 0.02 < best < 1
    assert release["policy"][field]["pd"] == pytest.approx(best, rel=1e-9)

    money = release["policy"]["money"]
    assert money["loans"] == by_hand.weights.sum()
    assert money["unpriced_loans"] == by_hand.weights[by_hand.booked & np.isnan(by_hand.amounts)].sum() > 0
    assert figures_of(money["best"]) == figures_of(money[field.removesuffix("_threshold")])
    for cutoff in (money["best"], *money["cutoffs"]):
        assert figures_of(cutoff) == pytest.approx(by_hand.at(cutoff["threshold"] * (1 - 1e-12)))
    assert money["cutoffs"][0]["approval_rate"] == 0
    assert money["cutoffs"][-1]["threshold"] == 1
    assert f"exposure is unknown for {money['unpriced_loans']:.0f}" in warnings_of(release)["unpriced_loans"]
    assert ("outcomes_not_calibrated" in warnings_of(release)) == bool(more)


def test_the_serving_process_measures_money_without_loading_polars(api, released):
    maps = Path(f"/proc/{api.process.pid}/maps")
    if not maps.exists():
        pytest.skip("This system does not list what a process has loaded.")
    assert released["policy"]["money"]
    assert "numpy" in maps.read_text()
    assert "polars" not in maps.read_text()


def test_the_datasets_that_money_is_measured_on_cannot_be_deleted(api, loans_by_version):
    for number in (1, 4):
        version = api.read(f"/v1/admin/models/money/versions/{number}")
        dataset_id = version["settings"]["validation"]["dataset_id"] or version["dataset_id"]
        problem(api.delete(f"/v1/admin/datasets/{dataset_id}"), 409, "dataset_in_use")


def test_a_rollback_restores_the_table(api, released):
    api.release("money")
    assert api.create("/v1/admin/models/money/rollback", release=released["release"])["policy"] == released["policy"]


def test_the_best_cut_off_can_decline_nobody_or_everybody(api, loans_by_version):
    free = api.release(
        "money", decline_threshold=MAX_PROFIT, economics={"exposure": 1, "loss_given_default": 0, "margin": 0.1}
    )
    assert free["policy"]["decline_threshold"]["pd"] == 1
    assert free["policy"]["money"]["decline"]["approval_rate"] == 1
    assert free["policy"]["money"]["decline"]["capital"] is None

    ruinous = api.release(
        "money", decline_threshold=MAX_PROFIT, economics={"exposure": 1, "loss_given_default": 1, "margin": -0.1}
    )
    money = ruinous["policy"]["money"]
    assert ruinous["policy"]["decline_threshold"]["expected"]["flag_rate"] == 1
    assert money["decline"]["approval_rate"] == money["review"]["approval_rate"] == 0
    assert {"no_profit", "no_review_band"} <= set(warnings_of(ruinous))


def test_max_profit_needs_economics(api, loans_by_version):
    error = problem(refusal(api, decline_threshold=MAX_PROFIT), 422, "economics_required")
    assert error["field"] == "decline_threshold"


def test_a_rule_on_an_input_that_the_loans_lack_declines_none_of_them(api, released):
    release = api.release("money", economics=ECONOMICS, rules=[*RULES, FRAUD], inputs={"fraud": "boolean"})
    assert release["policy"]["money"]["cutoffs"] == released["policy"]["money"]["cutoffs"]
    assert "'FRAUD'" in warnings_of(release)["rule_not_measured"]
    assert "Not measured" in api.get(f"/v1/admin/models/money/releases/{release['release']}/report").text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"exposure": "granted"}, "'granted'"),
        ({"loss_given_default": "45 + 0 * amount"}, "outside 0 to 1"),
        ({"margin": "CASE WHEN pd > 0.4 THEN 0.1 END"}, "Under half"),
    ],
)
def test_economics_that_cannot_be_measured_give_a_warning_or_refuse_max_profit(api, loans_by_version, changes, cause):
    request = {"economics": ECONOMICS | changes, "inputs": {"granted": "number"}}
    release = api.release("money", **request)
    assert release["policy"]["money"] is None
    assert cause in warnings_of(release)["profit_not_measured"]
    assert cause in problem(refusal(api, review_threshold=MAX_PROFIT, **request), 422, "profit_not_measured")["detail"]
    assert api.read("/v1/admin/models/money/releases/live")["release"] == release["release"]


def test_a_margin_in_percent_is_warned_of(api, loans_by_version):
    release = api.release("money", economics=ECONOMICS | {"margin": "12 + pd"})
    assert "divide it by 100" in warnings_of(release)["margin_like_percentage"]


def test_a_release_without_loans_still_prices_each_decision(api):
    api.create("/v1/admin/models/money-card/versions", points_table=POINTS)
    request = {
        "economics": {"exposure": "amount", "loss_given_default": 0.5, "margin": 0.1},
        "inputs": {"amount": "number"},
    }
    problem(refusal(api, "money-card", review_threshold=MAX_PROFIT, **request), 422, "not_validated")
    release = api.release("money-card", review_threshold={"rule": "score", "value": 520}, **request)
    assert "without loans" in warnings_of(release)["profit_not_measured"]
    decision = api.decide("money-card", {"risk": 0.5, "amount": 2000})
    assert decision["expected_loss"] == pytest.approx(1000 / (1 + 50 / 2**3))  # 540 is three halvings below 600.
    assert "nothing here has been measured" in api.get("/v1/admin/models/money-card/releases/1/report").text


@pytest.fixture(scope="module")
def opened(api):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))

        def open_report(path, width=1280):
            page = browser.new_page(bypass_csp=True, offline=True, viewport={"width": width, "height": 800})
            page.set_content(api.get(f"/v1/admin/models/money/{path}/report").raise_for_status().text)
            return page

        yield open_report


def rows_of(element):
    return [[cell.strip() for cell in row.locator("td").all_inner_texts()] for row in element.locator("tbody tr").all()]


def test_a_releases_report_shows_the_whole_policy_as_text(api, released, opened):
    page = opened(f"releases/{released['release']}", width=390)
    sections = ["Summary", "Thresholds", "Derived features", "Rules", "Economics", "Required inputs", "Examples"]
    assert page.locator("h2").all_inner_texts() == [*sections, "Record and approval"]
    assert page.locator("script").count() == 0
    assert page.inner_text("body").count(MARKUP) == 3
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#economics img").evaluate("image => image.naturalWidth") > 0
    assert rows_of(page.locator("#derived")) == [["cover", "collateral / amount", "No"]]
    assert {row[0]: row[2] for row in rows_of(page.locator("#inputs"))} == {
        "risk": "the model, rule RISKY",
        "amount": "rule BIG, rule THIN, the exposure, the loss given default",
        "collateral": "rule THIN, the loss given default",
    }

    by_hand = ByHand(api, LOANS, released)
    for row, (code, stopped) in zip(rows_of(page.locator("#rules")), by_hand.stopped.items(), strict=True):
        weights = by_hand.weights[stopped]
        default_rate = np.average(by_hand.bad[stopped], weights=weights)
        assert [row[0], row[5], row[7]] == [code, f"{weights.sum():,.0f}", f"{default_rate:.2%}"]
    declined = by_hand.weights[~by_hand.booked | (by_hand.pds >= by_hand.best_threshold())].sum()
    assert rows_of(page.locator("#decisions"))[2][:2] == ["Decline", f"{declined:,.0f}"]
    best = by_hand.at(by_hand.best_threshold())
    assert rows_of(page.locator(".money").first)[2][-2:] == [
        f"{best[name]:,.0f}" for name in ("realised_profit", "capital")
    ]


def test_a_versions_report_shows_the_money_of_its_last_release_that_has_any(api, loans_by_version, opened):
    release = api.release("money", 3, economics=ECONOMICS, rules=RULES)
    api.release("money", 3)
    section = opened("versions/3").locator("#cutoffs")
    assert f"Loss, profit and capital under release {release['release']}" in section.inner_text()
    assert "Rules that decline: BIG, THIN. Rules that review: RISKY." in section.inner_text()
    profits = [f"{cutoff['realised_profit']:,.0f}" for cutoff in release["policy"]["money"]["cutoffs"]]
    assert [row[-2] for row in rows_of(section.locator(".money").last)] == profits
    assert section.get_by_alt_text("Profit against the approval rate").count() == 1


def test_the_command_writes_a_releases_report(api, released, tmp_path):
    def report(*options):
        command = [*COMMAND, "report", "money", "-o", tmp_path / "policy.html", *options]
        return subprocess.run(command, env=environment(api.database_url), capture_output=True, text=True, check=False)

    assert "--release" in report("--release", "1", "--version", "1").stderr
    assert report("--release", str(released["release"])).returncode == 0
    assert f"Credit policy of money, release {released['release']}" in (tmp_path / "policy.html").read_text()
    problem(api.get("/v1/admin/models/money/releases/9999/report"), 404, "release_not_found")
