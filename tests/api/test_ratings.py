import io
from xml.etree import ElementTree

import polars as pl
import pytest

from tests.support.server import problem

AWKWARD = "=<b>$x$ & y"


@pytest.mark.parametrize(
    ("path", "body", "column"),
    [
        (
            "rating-scales",
            {"grades": [{"name": AWKWARD, "obligors": 50, "defaults": 0}, {"name": "B", "obligors": 0, "defaults": 0}]},
            "name",
        ),
        ("migration-matrices", {"states": [AWKWARD, "D"], "counts": [[9, 1]]}, "from"),
        ("monotone-series", {"values": [3, 4, 1]}, None),
    ],
)
def test_a_result_is_stored_listed_downloaded_and_drawn(api, path, body, column):
    created = api.create(f"/v1/admin/{path}", name="mine", **body)
    one = f"/v1/admin/{path}/{created['id']}"
    assert api.read(one) == created
    assert body.keys() <= created["inputs"].keys()
    assert (created["id"], "mine") in [(item["id"], item["name"]) for item in api.read(f"/v1/admin/{path}")["items"]]
    table, picture = pl.read_csv(io.BytesIO(api.get(f"{one}/file").content)), api.get(f"{one}/picture")
    texts = list(ElementTree.fromstring(picture.content).itertext())
    if column:
        assert (table[column][0], AWKWARD in texts) == (f"'{AWKWARD}", True)
    else:
        assert table["estimate"].to_list() == [3.5, 3.5, 1]
    problem(api.get(f"{one}/file", params={"table": "none"}), 422, "unknown_table")
    problem(api.post(f"/v1/admin/{path}", json={}), 422, "invalid_request")
    assert api.get(f"{one}x/picture").status_code == 404


def test_a_release_with_a_scale_grades_its_decisions(api, book, dataset):
    api.train("graded", dataset, kind="logistic", validation={"folds": 2})
    cut = {"name": "graded", "version": 1, "boundaries": [0.1, 0.4], "names": ["low", "mid", "high"]}
    scale = api.create("/v1/admin/rating-scales", model=cut)
    assert sum(grade["defaults"] for grade in scale["grades"]) == book["defaulted"].sum()
    problem(
        api.post("/v1/admin/models/graded/releases", json={"version": 1, "rating_scale_id": "x"}),
        404,
        "rating_scale_not_found",
    )
    api.release("graded", rating_scale_id=scale["id"])
    decisions = api.create(
        "/v1/models/graded/decisions/batch", applications=[{"features": row} for row in book.head(200).to_dicts()]
    )["decisions"]
    expected = [scale["grades"][(decision["pd"] >= 0.1) + (decision["pd"] >= 0.4)] for decision in decisions]
    assert [(d["grade"], d["grade_pd"]) for d in decisions] == [(grade["name"], grade["pd"]) for grade in expected]
    scored = api.get(api.run("/v1/admin/models/graded/scorings", dataset_id=dataset)["file"]).content
    assert pl.read_csv(io.BytesIO(scored))["grade"].head(200).to_list() == [decision["grade"] for decision in decisions]

    # Without boundaries of its own, a scale's grades meet at the geometric mean of their PDs: here 0.2.
    grades = [{"name": "risky", "obligors": 10, "defaults": 4}, {"name": "safe", "obligors": 10, "defaults": 1}]
    release = api.release(
        "graded", rating_scale_id=api.create("/v1/admin/rating-scales", grades=grades, order="worst_first")["id"]
    )
    assert [(band["name"], band["from_pd"]) for band in release["policy"]["grades"]] == [
        ("safe", 0),
        ("risky", pytest.approx(0.2)),
    ]
