"""A law: the reader's shortcuts change nothing. With them and without, a file gives the same table or refusal."""

import csv
import io
import random
from contextlib import contextmanager

import polars as pl
import pytest

from creditgate.core import blobs
from creditgate.core.errors import InputError, PayloadTooLarge
from creditgate.datasets import tasks
from creditgate.datasets.profile import describe
from creditgate.datasets.schemas import UploadOptions
from creditgate.files import column_types, delimited, numbers
from creditgate.files.layout import drop_blank_rows
from creditgate.files.plain_rows import cut_plain_rows
from tests.faults.local import ACTOR, new_store
from tests.support.odd_files import MAX_COLUMNS, ODDITIES, odd_file, plain_rows, written

WHITE_SPACE = " \t\r\n\x0b\x85\xa0"  # Unicode's, as far as it is used here. Python would also strip \x1c.


@contextmanager
def without_shortcuts():
    """Python's `csv` cuts every line, and every column of numbers or dates goes through the full grammar."""
    parse_plain_text = column_types._ColumnTyper._parse_plain_text

    def only_words(typer, text):
        has_digits = text.str.contains("[0-9]").any()
        return None if has_digits else parse_plain_text(typer, text)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "cut_plain_rows", lambda *_: None)
        patch.setattr(column_types._ColumnTyper, "_parse_plain_text", only_words)
        yield


@contextmanager
def in_small_blocks(characters):
    """Blocks and samples are so small that the end of a short file is as far from its start as that of a long one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK_CHARACTERS", characters)
        patch.setattr(numbers, "_HEAD_ROWS", 20)
        yield


def outcome(read, content, **options):
    try:
        frame, notes = read(content, {"max_columns": MAX_COLUMNS}, **options)
    except (InputError, PayloadTooLarge) as refusal:
        return refusal.code, refusal.message
    return frame.schema, notes, describe(frame)


@pytest.mark.parametrize("oddity", ODDITIES)
def test_an_oddity_late_in_a_file_is_read_as_without_shortcuts(read, oddity):
    rng = random.Random(oddity)
    content = odd_file(rng, [oddity])
    with in_small_blocks(rng.randint(2000, 9000)):
        found = outcome(read, content)
    with without_shortcuts():
        assert found == outcome(read, content)


@pytest.mark.parametrize("seed", range(15))
def test_several_oddities_are_read_as_without_shortcuts(read, seed):
    rng = random.Random(seed)
    content = odd_file(rng, rng.sample(list(ODDITIES), 3), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    options = rng.choice([{}, {"missing_values": ["0", "own"]}, {"fill_short_rows": True}, {"text_columns": ["count"]}])
    with in_small_blocks(rng.randint(2000, 9000)):
        found = outcome(read, content, **options)
    with without_shortcuts():
        assert found == outcome(read, content, **options)


def test_a_file_of_several_real_blocks_is_cut_by_polars_and_names_a_late_line(read, monkeypatch):
    header, *rows = plain_rows(random.Random(0), 1000, with_text=True)
    rows = [[*row, "x" * 200] for row in rows] * 35
    rows[-7] = [*rows[-7][:2], "unknown", *rows[-7][3:]]
    content = written([[*header, "filler"], *rows], ",")
    blocks = []
    monkeypatch.setattr(delimited, "cut_plain_rows", lambda *given: blocks.append(cut_plain_rows(*given)) or blocks[-1])
    frame, notes = read(content)
    assert len(blocks) > 2
    assert None not in blocks
    assert frame["remark"].to_list() == [row[-2] or None for row in rows]
    line_number = content.count("\n", 0, content.index("unknown")) + 1
    assert any(f"'unknown' (line {line_number})" in note for note in notes)


def test_polars_cuts_any_block_that_it_accepts_as_csv_does():
    rng = random.Random(0)
    pieces = [*"a1,,,;|\t\n\n\n", "\r\n", "\r\n", '""', '"a,\n""b"', '"\r\n"', *'" \r#\\\xa0\x0b\x1c\x85é', "x^", "--"]
    accepted = 0
    for _ in range(1500):
        block = "".join(rng.choices(pieces, k=rng.randint(1, 9)))
        delimiter = rng.choice(",,,;|\t")
        found = cut_plain_rows(block, delimiter, 1, 100)
        if found is None:
            continue
        accepted += 1
        reader = csv.reader(io.StringIO(block, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
        expected = []
        line_number = 1
        for row in reader:
            cells = [cell.strip(WHITE_SPACE) or None for cell in row]
            if any(cell and (len(cell) < 2 or cell.strip("- ")) for cell in cells):
                expected.append((line_number, len(row), *cells, *[None] * (found.grid.width - 2 - len(row))))
            line_number = reader.line_num + 1
        assert drop_blank_rows(found.grid, is_trimmed=found.is_trimmed).rows() == expected, block
        assert found.line_count == reader.line_num, block
    assert accepted > 500


@pytest.mark.parametrize(
    ("last_line", "limits", "code"),
    [
        ("1," * 9 + "1\n", {"max_columns": 5}, "too_many_columns"),
        ("1,2\n", {"max_rows": 500}, "too_many_rows"),
        ("1," + "2" * 2**22 + "\n", {}, "line_too_long"),
    ],
    ids=["columns", "rows", "line"],
)
def test_a_limit_holds_in_the_last_line(read, last_line, limits, code):
    with pytest.raises(PayloadTooLarge) as refusal:
        read("a,b\n" + "1,2\n" * 500 + last_line, limits)
    assert refusal.value.code == code


@pytest.mark.parametrize(("owner", "step"), [(pl.DataFrame, "write_parquet"), (tasks, "describe")])
def test_a_failure_in_a_second_thread_is_raised_and_stores_nothing(tmp_path, monkeypatch, owner, step):
    def fail(*_arguments, **_options):
        raise OSError("No space left on device")

    path = tmp_path / "book.csv"
    path.write_text("a,b\n1,2\n")
    monkeypatch.setattr(owner, step, fail)
    with new_store(tmp_path / "store.db") as store:
        with pytest.raises(OSError, match="No space"):
            tasks.ingest(store, ACTOR, path, UploadOptions())
        with store.read() as connection:
            assert not blobs.stored_ids(connection)
