"""Models to adjust, and points tables as people and spreadsheets handle them."""

import base64
import csv
import io
import itertools
import json
import subprocess
import zlib

import numpy as np

from creditgate_models import Model, PointsTable, Scorer
from creditgate_models.adjustment.workbook import export_points
from tests.support.data import program

AWKWARD_GROUPS = [
    ["01"],
    ["1"],
    ["=x"],
    ["-"],
    ["a | b"],
    ["a", "b"],
    ["O'Neil"],
    ["2024-01-31", "01/02/2024"],
    ["Mar 5"],
    ["missing"],
    ['say "hi"', "Zürich"],
    ["@SUM(A1)", "+1 day", "1e3"],
    ["None", "false"],
    ["(the rest of group 1)"],
    [f"branch {number}" for number in range(4000)],
]


def awkward_model():
    """Names, categories, edges and reasons that a spreadsheet would like to change, with points of 16 digits."""
    random = np.random.default_rng(0)

    def points(count):
        return random.normal(0, 20, count).tolist()

    features = [
        {
            "name": "=rate",
            "edges": [-1e-7, 0.1249, 0.1 + 0.2, 1234, 1234567890123456],
            "special_values": [-999, "no file"],
            "points": points(8),
            "missing_points": -61.23456789,
            "shares": random.uniform(1, 9, 9).tolist(),
            "reason_code": "007",
            "reason_text": "=HYPERLINK(1); too high,\nor too low",
        },
        {"name": "01", "categories": AWKWARD_GROUPS, "points": points(len(AWKWARD_GROUPS)), "missing_points": 1.005},
        {"name": "NA", "edges": [2.5], "points": points(2), "reason_code": "NA", "reason_text": "-"},
        {"name": "Total", "edges": [], "special_values": [0], "points": points(2)},
    ]
    return PointsTable(base_points=537.123456789, features=features).as_model()


def card(**fields):
    """Whole points, with shares that make means easy to work out."""
    age = {"name": "age", "edges": [25, 40], "points": [-20, 0, 30], "missing_points": -10, "shares": [1, 3, 4, 2]}
    home = {
        "name": "home",
        "categories": [["own", "free"], "rent", "boat"],
        "points": [15, -5, -25],
        "shares": [6, 3, 1],
    }
    model = PointsTable(base_points=560, features=[age, home]).as_model().model_dump()
    model["features"][0]["shape"] = "falling"
    return Model.model_validate(model | {"whole_points": True} | fields)


def card_with_pair():
    """The card, and 6 points off for those under 40 who own no home."""
    model = card()
    pair = {
        "features": ["age", "home"],
        "levels": [[0, 0, 1, 1], [0, 1, 1]],
        "values": [0, 6 / model.scaling.factor, 0, 0],
    }
    return card(tables=[*model.model_dump()["tables"], pair])


def values_of(feature):
    """Values in every bin, on and beside every edge, and ones that training never saw."""
    if feature.type == "categorical":
        return [*(category for group in feature.groups for category in group[:3]), "never seen", None]
    edges = list(feature.edges)
    return [0.5, *edges, *np.nextafter(edges, -np.inf).tolist(), *feature.special_values, None]


def applicants(model, count=400):
    random = np.random.default_rng(1)
    columns = {}
    for feature in model.features:
        values = list(itertools.islice(itertools.cycle(values_of(feature)), count))
        columns[feature.name] = [values[position] for position in random.permutation(count)]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def pds(model, rows):
    scorer = Scorer(model)
    return np.array([scorer.score(row).pd for row in rows])


def points_of(model, name):
    table = next(table for table in model.tables if table.features == (name,))
    return [model.points_of(value) for value in table.values]


def read_csv(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def write_csv(rows):
    file = io.StringIO()
    writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return file.getvalue().encode()


def exported_rows(model, report=None):
    return read_csv(export_points(model, report, format="csv"))


def with_source(rows, /, **fields):
    """Replace fields of what a small table says about the version that it came from."""
    prefix, packed = rows[-1]["creditgate_source"].split(": ")
    content = json.dumps(json.loads(zlib.decompress(base64.b64decode(packed))) | fields).encode()
    packed = base64.b64encode(zlib.compress(content)).decode()
    return [*rows[:-1], rows[-1] | {"creditgate_source": f"{prefix}: {packed}"}]


def row_of(rows, feature, label):
    (row,) = [row for row in rows if (row["feature"], row["bin"]) == (feature, label)]
    return row


class LibreOffice:
    """LibreOffice with a profile of its own, set to a locale."""

    def __init__(self, folder, locale):
        self.program = program("soffice")
        self.folder = folder
        settings = folder / "profile" / "user" / "registrymodifications.xcu"
        settings.parent.mkdir(parents=True)
        settings.write_text(
            '<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/L10N">'
            f'<prop oor:name="ooSetupSystemLocale"><value>{locale}</value></prop></item></oor:items>'
        )

    def save_again(self, files, form):
        """Open files, given by name, and save each in a form such as `xlsx`. Return the new contents by stem."""
        for name, content in files.items():
            (self.folder / name).write_bytes(content)
        command = [self.program, f"-env:UserInstallation={(self.folder / 'profile').as_uri()}", "--headless"]
        command += ["--convert-to", form, "--outdir", "saved", *files]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True, timeout=300)
        stems = [name.partition(".")[0] for name in files]
        return {stem: (self.folder / "saved" / f"{stem}.{form.partition(':')[0]}").read_bytes() for stem in stems}
