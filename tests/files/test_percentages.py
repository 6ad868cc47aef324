"""A dataset remembers which of its columns were written with percent signs."""

import polars as pl
import pytest

from creditgate.datasets.schemas import UploadOptions
from creditgate.datasets.service import get_dataset
from creditgate.datasets.tables import datasets
from creditgate.datasets.tasks import ingest, load, save
from tests.faults.local import ACTOR, new_store

BOOK = "rate,share,usage,grade\n12.5%,0.125,30 %,A%\n7%,0.07,55 %,B%\n9%,0.09,no card,C%\n"


@pytest.fixture
def store(tmp_path):
    with new_store(tmp_path / "store.db") as made:
        yield made


@pytest.fixture
def upload(store, tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(BOOK)
    return lambda: ingest(store, ACTOR, path, UploadOptions())


def derive(store, parent):
    frame = load(store, parent.id).drop("usage").with_columns(age=pl.lit(30))
    return save(store, ACTOR, frame, None, {"dataset_id": parent.id}, [])


def test_one_percent_sign_among_larger_numbers_marks_only_its_own_cell(store, tmp_path):
    path = tmp_path / "mixed.csv"
    path.write_text("dti,usage\n35,12\uff05\n55%,(3%)\n20,40\uff05\n41,7\uff05\n")
    dataset = ingest(store, ACTOR, path, UploadOptions())
    assert dataset.percentage_columns == ["usage"]
    assert load(store, dataset.id).rows() == [("35", 0.12), ("55%", -0.03), ("20", 0.4), ("41", 0.07)]


def test_the_columns_of_numbers_with_percent_signs_are_marked(upload):
    assert [column.percentage for column in upload().columns] == [True, False, True, False]


def test_a_dataset_keeps_the_marks_of_the_one_that_it_was_made_from(store, upload):
    assert derive(store, derive_whole(store, upload())).percentage_columns == ["rate"]


def derive_whole(store, parent):
    return save(store, ACTOR, load(store, parent.id), None, {"dataset_id": parent.id}, [])


def test_datasets_that_were_stored_without_the_marks_have_them(store, upload):
    parent = upload()
    child = derive(store, parent)
    with store.write() as connection:
        for dataset in (parent, child):
            columns = [column.model_dump(exclude={"percentage"}) for column in dataset.columns]
            connection.execute(datasets.update().where(datasets.c.id == dataset.id).values(columns=columns))
    assert get_dataset(store, parent.id) == parent
    assert get_dataset(store, child.id) == child
    assert upload() == parent
