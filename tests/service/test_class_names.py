"""Names that collide in a generated client are kept apart. The generator itself is the judge."""

import copy
from typing import Literal

import pytest
from fastapi import FastAPI
from pydantic import create_model

from creditgate.server.class_names import keep_class_names_apart
from tests.compatibility.breaks import breaks
from tests.support.generated import generate

Choice = Literal["a", "b"]
OtherChoice = Literal["c", "d"]


def model(name, module="loans", **fields):
    return create_model(name, __module__=module, **fields or {"x": int})


COLLISIONS = {
    "an enumeration": [model("Loan", kind=Choice), model("LoanKind")],
    "a mapping": [model("Loan", terms=dict[str, int]), model("LoanTerms")],
    "an alternative": [model("Loan", kind=Choice | None), model("LoanKindType0")],
    "an item": [model("Loan", tags=list[Choice]), model("LoanTagsItem")],
    "a position": [model("Loan", pair=tuple[int, Choice]), model("LoanPairItemType1")],
    "a mapping's value": [model("Loan", terms=dict[str, Choice]), model("LoanTermsAdditionalProperty")],
    "two fields": [model("Loan", rate_kind=Choice), model("LoanRate", kind=OtherChoice)],
    "the new title too": [model("Loan", kind=Choice), model("LoanKind"), model("LoanKindValue")],
    "a parameter": [model("ReadOrder")],
    "two models": [model("Loan"), model("Loan", module="leases", y=str)],
}


def document_of(models):
    app = FastAPI()
    answer = model("Answer", **{f"field_{at}": each for at, each in enumerate(models)})

    @app.get("/", response_model=answer, operation_id="read")
    def read(order: Choice = "a"): ...

    return app.openapi()


@pytest.mark.parametrize("kind", COLLISIONS)
def test_a_collision_is_mended_and_nothing_else_changes(tmp_path, kind):
    before = document_of(COLLISIONS[kind])
    after = copy.deepcopy(before)
    keep_class_names_apart(after)
    assert generate(before, tmp_path / "before") != []
    assert generate(after, tmp_path / "after") == []
    assert after["components"]["schemas"].keys() == before["components"]["schemas"].keys()
    assert breaks(before, after) == []


def test_a_document_without_collisions_stays_as_it_is():
    before = document_of([model("Loan", kind=Choice, terms=dict[str, Choice]), model("Lease", kind=Choice)])
    after = copy.deepcopy(before)
    keep_class_names_apart(after)
    assert after == before
