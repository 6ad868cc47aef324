"""The points table as a file: what people do to it, and what comes back."""

import base64
import io
import random
import zipfile
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creditgate_models import InputError, PointsTable, Scorer, TrainingSettings, train
from creditgate_models.adjustment import source
from creditgate_models.adjustment.cells import read_group, read_text, write_bins, write_text
from creditgate_models.adjustment.sheet_reader import import_points
from creditgate_models.adjustment.workbook import export_points
from creditgate_models.data.values import category_key
from tests.support.data import random_book
from tests.support.points_files import (
    applicants,
    awkward_model,
    card,
    card_with_pair,
    exported_rows,
    pds,
    points_of,
    read_csv,
    row_of,
    with_source,
)


def refusal(rows):
    with pytest.raises(InputError) as caught:
        import_points(rows)
    assert caught.value.code == "invalid_points_file"
    return caught.value.message


@pytest.mark.parametrize("make", [card, card_with_pair, awkward_model])
def test_an_untouched_table_gives_the_same_model_in_any_order(make):
    model = make()
    rows = exported_rows(model)
    random.Random(0).shuffle(rows)
    adjusted = import_points(rows)
    assert adjusted.model.model_dump_json() == model.model_dump_json()
    assert (adjusted.changes, adjusted.warnings, adjusted.set_by_hand) == ((), (), {})


@given(st.text(min_size=1, max_size=12))
@settings(derandomize=True, max_examples=300, deadline=None)
def test_any_text_survives_and_starts_no_formula(text):
    written = write_text(text)
    assert read_text(written.strip()) == text
    assert written[0].isalpha() or written[0] == '"'


@given(st.lists(st.text('a1 |"\\“(,', min_size=1, max_size=6), min_size=1, max_size=4, unique_by=category_key))
@settings(derandomize=True, max_examples=300, deadline=None)
def test_any_group_survives(group):
    group = [category for category in group if category_key(category) is not None] or ["a"]
    model = PointsTable(features=[{"name": "x", "categories": [group], "points": [1]}]).as_model()
    assert read_group(write_bins(model.features[0])[0]).categories == tuple(group)


def test_each_cell_changes_exactly_the_pds_of_its_bin():
    model = awkward_model()
    people = applicants(model, 150)
    bins = np.array([Scorer(model).bins_of(person) for person in people])
    before = pds(model, people)
    feature = model.features[0]
    exported = exported_rows(model)
    for number in range(feature.size):
        rows = [dict(row) for row in exported]
        rows[1 + number]["points"] = float(rows[1 + number]["points"]) - 20
        after = pds(import_points(rows).model, people)
        is_in_bin = bins[:, 0] == number
        assert is_in_bin.any()
        assert ((after != before) == is_in_bin).all()
        odds_ratio = (after / (1 - after)) / (before / (1 - before))
        assert odds_ratio[is_in_bin] == pytest.approx(2)


def test_a_cell_of_a_pair_table_changes_only_its_applicants():
    model = card_with_pair()
    rows = exported_rows(model)
    row_of(rows, "age by home", "cell 1-2: < 40 by rent | boat")["points"] = "-9"
    adjusted = import_points(rows)
    people = [{"age": age, "home": home} for age in (20, 30, 50, None) for home in ("own", "rent", "boat")]
    changed = pds(adjusted.model, people) != pds(model, people)
    assert changed.tolist() == [person["age"] in (20, 30) and person["home"] != "own" for person in people]
    assert [(change.before, change.after) for change in adjusted.changes] == [(-6, -9)]


def test_points_that_were_saved_as_shown_keep_their_digits_but_rounding_them_is_an_edit():
    model = awkward_model()
    rows = exported_rows(model)

    def rounded(decimals):
        return [row | {"points": row["points"] and round(float(row["points"]), decimals)} for row in rows]

    assert import_points(rounded(2)).model == model
    whole = import_points(rounded(0)).model
    assert whole.whole_points
    assert points_of(whole, "NA") == [round(points) for points in points_of(model, "NA")]
    rows[1]["points"] = round(float(rows[1]["points"]), 2)
    assert len(import_points(rows).changes) == 1


def test_whole_points_last_only_while_all_are_whole():
    rows = exported_rows(card())
    row_of(rows, "age", "< 25")["points"] = "-21"
    assert import_points(rows).model.whole_points
    row_of(rows, "age", "< 25")["points"] = "-20.5"
    model = import_points(rows).model
    assert not model.whole_points
    assert Scorer(model).score({"age": 20, "home": "own"}).score == pytest.approx(554.5)


def test_rows_merge_split_move_and_regroup():
    rows = exported_rows(card())
    rows.remove(row_of(rows, "age", "< 25"))
    row_of(rows, "age", "[25, 40)")["bin"] = "<42,5"
    oldest = row_of(rows, "age", ">= 40")
    rows.append(oldest | {"bin": "≥ 60", "points": "35"})
    oldest["bin"] = "[42,5; 60)"
    rows.append(oldest | {"bin": "special -1", "points": "-40"})
    row_of(rows, "home", "own | free")["bin"] = "OWN"
    row_of(rows, "home", "rent")["bin"] = "rent|“free”| tent"
    model = import_points(rows).model
    assert model.feature("age").labels == ["< 42.5", "[42.5, 60)", ">= 60", "special -1", "missing"]
    assert points_of(model, "age") == [0, 30, 35, -40, -10]
    assert model.feature("home").groups == (("own",), ("free", "rent", "tent"), ("boat",))
    assert points_of(model, "home") == [15, -5, -25]
    assert model.feature("home").shares == pytest.approx((0.3, 0.6, 0.1))


def test_a_category_leaves_a_group_that_is_too_long_to_list():
    model = awkward_model()
    rows = exported_rows(model)
    row_of(rows, '"01"', "O'Neil")["bin"] = "O'Neil | branch 3999"
    groups = import_points(rows).model.feature("01").groups
    assert ("O'Neil", "branch 3999") in groups
    assert len(groups[-1]) == 3999


def test_a_feature_whose_rows_are_deleted_is_dropped_and_the_base_is_as_written():
    rows = [row for row in exported_rows(card()) if row["feature"] != "home"]
    adjusted = import_points(rows)
    assert [change.text for change in adjusted.changes] == ["'home' was dropped."]
    assert Scorer(adjusted.model).score({"age": 50}).score == 590


def test_an_edited_reason_is_that_of_its_bin_alone():
    rows = exported_rows(card())
    row_of(rows, "age", "< 25").update(reason_text="Too young", reason_code='"01"')
    row_of(rows, "age", ">= 40")["reason_text"] = "Too old"
    adjusted = import_points(rows)
    again = exported_rows(adjusted.model)
    assert [row["reason_text"] == "Too young" for row in again].count(True) == 1
    assert adjusted.model.feature("age").bin_reasons["< 25"].code == "01"
    assert [(warning.code, warning.message[:6]) for warning in adjusted.warnings] == [("ignored_edit", "Row 5:")]
    row_of(again, "age", "< 25").update(reason_text="", reason_code="")
    assert "< 25" not in import_points(again).model.feature("age").bin_reasons


def test_letters_that_another_encoding_garbled_are_no_edit():
    city = {"name": "city", "categories": ["Zürich", "Città"], "points": [0, 9], "reason_text": "Miasto: Łódź"}
    model = PointsTable(features=[city]).as_model()
    content = export_points(model, format="csv")
    assert import_points(read_csv(content.decode("latin-1").encode())).model == model
    assert (
        import_points(read_csv(content.decode("utf-8-sig").encode("cp1252", "replace").decode("cp1252").encode())).model
        == model
    )


def test_remarks_are_kept_and_numbers_that_set_nothing_get_a_warning():
    trained = train(random_book(0), TrainingSettings(target="defaulted", kind="logistic", include=["kind"]))
    rows = [row | {"Why": "", "new points": ""} for row in exported_rows(trained.model, trained.report)]
    assert sum(float(row["loans"]) for row in rows if row["feature"] == "kind") == 3000
    rows[1].update({"Why": "Agreed in May", "loans": "7"})
    rows[2]["new points"] = "12"
    adjusted = import_points(rows)
    assert adjusted.model == trained.model
    assert adjusted.remarks == (f"Row 3 (kind, {rows[1]['bin']}): Agreed in May",)
    assert sorted(warning.message[:6] for warning in adjusted.warnings) == ["Row 3:", "Row 4:"]


# The card's rows are: 2 base; 3 to 6 age; 7 to 9 home; 10 to 13 the pair.
@pytest.mark.parametrize(
    ("number", "cells", "words"),
    [
        (4, {"bin": "[26, 40)"}, "Row 4: 'age' has a gap between row 3"),
        (4, {"bin": "[24, 40)"}, "Row 4: In 'age', '[24, 40)' overlaps '< 25' in row 3"),
        (3, {"bin": "[18, 25)"}, "Row 3: 'age' has a gap below 18"),
        (5, {"bin": "[40, 99)"}, "Row 5: 'age' has a gap from 99"),
        (4, {"bin": "[40, 25)"}, "Row 4: The interval"),
        (3, {"bin": "<= 25"}, "Row 3: '<= 25' is no bin"),
        (3, {"bin": "< 1,000"}, "Row 3: The edge '1,000'"),
        (3, {"bin": ""}, "Row 3: The bin is blank"),
        (3, {"feature": ""}, "Row 3: The feature is blank"),
        (3, {"feature": "aeg"}, "Row 3: The exported model has no feature 'aeg'"),
        (3, {"points": ""}, "Row 3: The points are blank"),
        (3, {"points": "#REF!"}, "Row 3: The points must"),
        (3, {"points": "1e300"}, "Row 3: The points must"),
        (3, {"reason_text": ""}, "Row 3: The reason_text is blank"),
        (3, {"reason_text": "x" * 501}, "Row 3: The reason_text"),
        (2, {"reason_text": "Base"}, "Row 2: The base points are never a reason"),
        (4, None, "Row 4: 'age' has a gap"),
        (6, None, "Row 3 and the other rows of 'age' have no bin for missing values"),
        (9, None, "Row 7 and the other rows of 'home' have no bin for 'boat'"),
        (9, {"bin": "boat | Rent"}, "Row 9: The category 'Rent' of 'home' is in row 8"),
        (9, {"bin": "boat | NA"}, "Row 9: 'NA' means missing"),
        (9, {"bin": 'boat | "tent'}, "Row 9: 'boat | \"tent' is no list"),
        (2, None, "'(base points)' is absent"),
        (11, None, "Row 10: This pair table lacks 'cell 1-2"),
        (11, {"bin": "cell 1-2: < 45 by rent"}, "Row 11: Of a pair table, only the points"),
        (14, None, "lost its hidden column"),
        (14, {"creditgate_source": "part 1 of 1: AAAA"}, "damaged"),
    ],
)
def test_a_fault_is_refused_with_its_row(number, cells, words):
    rows = exported_rows(card_with_pair())
    if cells is None:
        del rows[number - 2]
    else:
        rows[number - 2].update(cells)
    assert words in refusal(rows)


def test_a_pair_table_must_go_before_its_bounds_or_its_features_do():
    rows = exported_rows(card_with_pair())
    assert "Row 7: This pair table needs 'home'" in refusal([row for row in rows if row["feature"] != "home"])
    rows[2]["bin"] = "[25, 45)"
    rows[3]["bin"] = ">= 45"
    assert "Row 4: The bin '[25, 45)' of 'age' does not lie within one row" in refusal(rows)
    assert len(import_points([row for row in rows if " by " not in row["feature"]]).model.tables) == 2


def test_a_source_that_unpacks_past_the_limit_is_refused():
    rows = exported_rows(card())
    packed = base64.b64encode(zlib.compress(b" " * (source.MAX_SOURCE_BYTES + 1))).decode()
    rows[-1]["creditgate_source"] = f"part 1 of 1: {packed}"
    assert "damaged" in refusal(rows)


def test_a_source_whose_model_has_other_points_than_the_table_is_refused():
    hidden = card().model_dump()
    hidden["tables"][0]["values"] = (-3, *hidden["tables"][0]["values"][1:])
    assert "does not fit its model" in refusal(with_source(exported_rows(card()), model=hidden))


def test_a_source_with_too_many_rows_or_warnings_is_refused():
    rows = exported_rows(card())
    warnings = [{"code": "a", "message": "b"}] * source.MAX_WARNINGS
    assert import_points(with_source(rows, warnings=warnings)).model == card()
    assert "damaged" in refusal(with_source(rows, warnings=[*warnings, warnings[0]]))
    assert "damaged" in refusal(with_source(rows, rows=[{"feature": ""}] * (source.MAX_ROWS + 2)))


@pytest.mark.parametrize("make", [card_with_pair, awkward_model])
def test_a_table_without_its_source_comes_back_beside_its_model(make):
    rows = [row | {"creditgate_source": "", "loans": "7"} for row in exported_rows(make())]
    adjusted = import_points(rows, make())
    assert (adjusted.model, adjusted.warnings) == (make(), ())


def test_points_in_the_row_of_the_source_get_a_warning_and_the_index_of_pandas_gets_none():
    rows = [{"Unnamed: 0": position} | row for position, row in enumerate(exported_rows(card()))]
    rows[-1]["points"] = "5"
    (warning,) = import_points(rows).warnings
    assert warning.message.startswith("Row 10: The row '(source)' is no bin")


def test_an_isotonic_model_is_exported_for_reading_only():
    trained = train(random_book(0), TrainingSettings(target="defaulted", kind="isotonic", include=["up", "kind"]))
    rows = exported_rows(trained.model, trained.report)
    highest_pd = sum(float(row["adds_to_pd"] or 0) for row in rows)
    assert highest_pd == pytest.approx(Scorer(trained.model).predict(random_book(0)).max())
    with pytest.raises(InputError, match="not a sum of points"):
        import_points(rows)


def test_the_workbook_holds_no_formula_or_link_and_freezes_its_header():
    with zipfile.ZipFile(io.BytesIO(export_points(awkward_model()))) as book:
        sheet = book.read("xl/worksheets/sheet1.xml").decode()
        assert "xl/worksheets/sheet2.xml" in book.namelist()
    assert "<f>" not in sheet
    assert "<hyperlink" not in sheet
    assert 'state="frozen"' in sheet
