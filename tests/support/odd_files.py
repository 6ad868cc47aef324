"""Plain CSV files with oddities planted near their end, where no sample of the first lines finds them."""

import csv
import io

MAX_COLUMNS = 20
REMARKS = ["own", "a, b; c", 'the "old" one', "Zürich", "two\nlines", "東京", "a|b", ""]


def plain_rows(rng, count, *, with_text):
    def row(number):
        day = f"20{rng.randint(10, 24)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        amount = f"{rng.uniform(-50, 5000):.2f}" if rng.random() < 0.9 else ""
        figures = [str(1000 + number), str(rng.randint(0, 40)), amount, f"{rng.uniform(1, 9):.3f}"]
        figures += [f"{day}T{rng.randint(0, 23):02}:15:59", f"{rng.randint(1, 12):02}2009"]
        return [*figures, rng.choice(REMARKS)] if with_text else figures

    header = ["loan", "count", "amount", "ratio", "applied", "period"]
    return [[*header, "remark"] if with_text else header, *map(row, range(count))]


def written(rows, delimiter, quoting=csv.QUOTE_MINIMAL):
    csv.writer(file := io.StringIO(), delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(rows)
    return file.getvalue()


def cell(value, columns=(1, 2, 3)):
    def plant(rng, rows, _delimiter):
        rng.choice([row for row in rows[-60:] if len(row) > max(columns)])[rng.choice(columns)] = value

    return "rows", plant


def row(make, *, is_last=False):
    def plant(rng, rows, _delimiter):
        rows.insert(len(rows) - (0 if is_last else rng.randint(20, 60)), make(rows))

    return "rows", plant


def inserted(piece):
    def plant(rng, content, delimiter):
        position = content.rindex(delimiter.encode(), 0, -rng.randint(200, 2000)) + rng.randint(0, 1)
        return content[:position] + piece + content[position:]

    return "bytes", plant


def whole(change):
    return "bytes", lambda _rng, content, _delimiter: change(content)


def padded(rows, *cells):
    return [*cells, *[""] * (len(rows[0]) - len(cells))]


def count_total(rows):
    return str(sum(int(row[1]) for row in rows[1:] if row[1:] and row[1].isdigit()))


ODDITIES = {
    "nothing": whole(lambda content: content),
    "a stray word": cell("unknown"),
    "leading zeros": cell("007"),
    "17 digits": cell("12345678901234567"),
    "1e400": cell("1e400"),
    "inf": cell("inf"),
    "1.00E+05": cell("1.00E+05"),
    "a plus sign": cell("+5"),
    "minus zero": cell("-0"),
    "a decimal comma": cell("12,5"),
    "thousands": cell("1,234"),
    "a percentage": cell("5%"),
    "NA": cell("NA"),
    "None": cell("None"),
    "an error": cell("#DIV/0!"),
    "spaces": cell(" 12 "),
    "a hard space": cell("12\xa0"),
    "a line end in a number": cell("1\n2"),
    "a long cell": cell("x" * 140_000),
    "no such day": cell("2023-02-30T10:00:00", [4]),
    "no such hour": cell("2023-02-03T24:00:00", [4]),
    "a leap second": cell("2016-12-31T23:59:60", [4]),
    "a day among times": cell("2023-02-03", [4]),
    "no such month": cell("132009", [5]),
    "a short row": row(lambda rows: rows[1][:-1]),
    "a long row": row(lambda rows: [*rows[1], "9"]),
    "a delimiter at a row's end": row(lambda rows: [*rows[1], ""]),
    "a row padded to the sheet's edge": row(lambda rows: rows[1] + [""] * 2 * MAX_COLUMNS),
    "an empty line": row(lambda _: []),
    "an empty row": row(padded),
    "a ruled line": row(lambda rows: ["----"] * len(rows[0])),
    "a repeated header": row(lambda rows: list(rows[0])),
    "a heading": row(lambda _: ["Northern region"]),
    "a padded heading": row(lambda rows: padded(rows, "Northern region")),
    "a subtotal": row(lambda rows: padded(rows, "Subtotal", count_total(rows))),
    "a total": row(lambda rows: padded(rows, "", count_total(rows)), is_last=True),
    "a footer": row(lambda _: ["Source: the loan system"], is_last=True),
    "a stray quotation mark": inserted(b'"'),
    "a quoted word in a cell": inserted(b' "a" '),
    "a bad byte": inserted(b"\xe9"),
    "a byte of no encoding": inserted(b"\x81"),
    "NUL": inserted(b"\0"),
    "a lone carriage return": inserted(b"\r"),
    "a byte-order mark in a cell": inserted(b"\xef\xbb\xbf"),
    "a byte-order mark": whole(lambda content: b"\xef\xbb\xbf" + content),
    "two files joined": whole(lambda content: content + b"\xef\xbb\xbf" + content),
    "CRLF": whole(lambda content: content.replace(b"\n", b"\r\n")),
    "CR": whole(lambda content: content.replace(b"\n", b"\r")),
    "no last line end": whole(lambda content: content.rstrip(b"\r\n")),
    "the end mark of DOS": whole(lambda content: content + b"\x1a"),
}


def odd_file(rng, oddities, quoting=csv.QUOTE_MINIMAL):
    delimiter = rng.choice(",,;\t|")
    rows = plain_rows(rng, rng.randint(400, 700), with_text=rng.random() < 0.5)
    planters = [ODDITIES[name] for name in oddities]
    for stage, plant in planters:
        if stage == "rows":
            plant(rng, rows, delimiter)
    content = written(rows, delimiter, quoting).encode()
    for stage, plant in planters:
        if stage == "bytes":
            content = plant(rng, content, delimiter)
    return content
