"""Whatever the bytes, the only failure is an InputError."""

import io
import random
from collections import Counter

import openpyxl

import nonortho as no
from nonortho.files import read_design
from numeric.data import observations, summarise

SEEDS = [
    b"a,b,y\n1,u,1.5\n1,v,2\n2,u,3\n2,v,NA\n",
    b"sep=;\nTitle\na;b;y\n0,5;u;1.234,5\n1;v;2\n\nNote: x\n",
    b'a b y\n"1" u 1 2\n"2" v 2 3\n',
    b",r1,r2\ns1,X,1\ns2,2,2\n",
    b"1 2 3\n4 5 6\n",
    b"a\tb\tn\n1\t1\t2\n1\t2\t0\n",
    "a,b,y\né,u,1\nü,v,2\n".encode("utf-16"),
]
PIECES = [
    *(bytes([byte]) for byte in b',,;;\t\n\n\r  ""\'|.-#019eXyabn\0\xff\xe9'),
    *(
        text.encode()
        for text in ("Total", "mean", "NA", "inf", "1e999", "1,234", "−", "²", "٣", "\ufeff", "---", "9" * 30)
    ),
]
OPTIONS = [
    *[{}] * 8,
    *({"header": line} for line in (0, 1, 2)),
    {"names": ["a", "b", "y"]},
    {"header": 0, "names": ["a", "b", "y"]},
    {"skip": [1, 3], "missing": ["1"]},
    {"totals": "drop", "decimal": ","},
    {"delimiter": "space", "totals": "keep"},
    {"encoding": "utf-16"},
]


def mutated(rng, content):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        start = rng.randrange(len(content) + 1)
        content = content[:start] + rng.choice([b"", *PIECES]) + content[start + rng.choice([0, 0, 1, 2, 9]) :]
    return content


def uses(rng, content):
    options = rng.choice(OPTIONS)

    def table():
        return no.read(io.BytesIO(content), **options)

    yield lambda: summarise(table(), "y", ["a", "b"])
    yield lambda: summarise(data := table(), data.columns[-1], data.columns[:1])
    yield lambda: (table().to_dict(), table()._report())
    yield lambda: observations(table().long(["b", "y"], response="z"), "z", ["time"])
    yield lambda: no.Summary(table(), count="a", mean="y")
    yield lambda: read_design(io.BytesIO(content), labels=rng.choice([None, None, "both", "rows", "none"]), **options)
    yield lambda: read_design("1 " + mutated(rng, b"0 1; 2 2 | X 1; 3 3").decode(errors="ignore"))


def outcomes(seed, rounds):
    rng, saved, book = random.Random(seed), io.BytesIO(), openpyxl.Workbook()
    book.active.append(["a", "b", "y"])
    book.active.append([1, "u", 2.5])
    book.save(saved)
    seen = Counter()
    for _ in range(rounds):
        content = mutated(rng, rng.choice([*SEEDS, saved.getvalue(), b""]))
        for use in uses(rng, content):
            try:
                use()
                seen["read"] += 1
            except no.InputError:
                seen["refused"] += 1
            except Exception as error:
                error.add_note(repr(content))
                raise
    return seen


def test_damaged_files_and_counts_are_read_or_refused():
    seen = outcomes(seed=0, rounds=600)
    assert min(seen["read"], seen["refused"]) > 200
