"""Random tables, saved with several habits at once, are read rightly or refused: never misread."""

import io
import random
from collections import Counter

import pytest

import nonortho as no
from nonortho.files import read_design
from numeric.data import summarise

LEVELS = [
    ["1", "2", "3"],
    ["01", "02", "10"],
    ["high", "low", "mid"],
    ["B1", "B2", "B3"],
    ["Café Nord", "Old Mill Farm", "Zürich, east"],
    ["2019", "2020", "2021"],
]
TITLES = [[], [], ["Pig gains"], ["Table 3: gains, by sire", ""], ["Trial of 2020", "Exported 2024-01-05", ""]]
NOTES = [[], [], ["", "Source: farm records, 2020"], ["* one pig died"], ["", "Weighed at dawn"]]


def saved(rng, rows):
    """The rows, in which numbers are floats, as a file."""
    delimiter = rng.choice([",", ";", "\t", " "])
    mark = "." if delimiter == "," else rng.choice(".,")
    pad, minus, grouping = rng.choice(["", " "]), rng.choice("-−"), rng.choice(["", ","])

    def text(cell):
        if isinstance(cell, float):
            cell = f"{cell:{grouping}.2f}".translate(str.maketrans(".,-", mark + ".,".replace(mark, "") + minus))
        return f'"{cell}"' if delimiter in cell or (delimiter == " " and not cell) else cell

    above, below = rng.choice(TITLES), rng.choice(NOTES)
    if delimiter != " " and rng.random() < 0.5:
        blanks = [""] * (len(rows[0]) - 1)
        margin = [""] * rng.randrange(2)
        rows = [*([line, *blanks] for line in above), *rows, *([line, *blanks] for line in below)]
        rows, above, below = [[*margin, *row, *margin] for row in rows], [], []
    lines = [*above, *((delimiter + pad).join(map(text, row)) for row in rows), *below]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * (minus == "-")])
    return rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding)


def observed(rng):
    a, b, scale = rng.choice(LEVELS), rng.choice(LEVELS), rng.choice([10, 5000])
    rows = [[rng.choice(a), rng.choice(b), round(rng.uniform(-scale, scale), 2)] for _ in range(rng.randint(6, 25))]
    for row in rng.sample(rows, rng.randrange(3)):
        row[2] = rng.choice(["", "NA", ".", "#N/A"])
    order = rng.sample(range(3), 3)
    content = saved(rng, [[row[at] for at in order] for row in [["sire", "ration", "gain"], *rows]])
    rows = [row for row in rows if isinstance(row[2], float)]

    def check():
        cells = summarise(no.read(io.BytesIO(content)), "gain", ["sire", "ration"])
        assert dict(cells.design.n) == Counter((a, b) for a, b, _ in rows), content
        assert cells.row_values + cells.centre == pytest.approx([row[2] for row in rows]), content

    return check


def counted(rng):
    side, top = rng.choice([None, *LEVELS]), rng.choice([None, *LEVELS[2:5]])
    counts = [[rng.randint(row == column, 9) for column in range(3)] for row in range(3)]
    rows = [[str(count or rng.choice("0X-")) for count in row] for row in counts]
    if side and (top or not side[0].isdigit()):
        rows = [[label, *row] for label, row in zip(side, rows, strict=True)]
    if top:
        rows.insert(0, [rng.choice(["", "sire"])] * (len(rows[0]) - 3) + top)
    content = saved(rng, rows)

    def check():
        assert read_design(io.BytesIO(content)).counts.tolist() == counts, content

    return check


@pytest.mark.parametrize("kind", [observed, counted])
def test_no_table_is_misread_and_only_doubtful_labels_are_refused(kind):
    rng, refused = random.Random(0), []
    for _ in range(300):
        try:
            kind(rng)()
        except no.InputError as error:
            refused.append(error)
    assert [error for error in refused if "could hold labels or counts" not in str(error)] == []
    assert len(refused) < 75
