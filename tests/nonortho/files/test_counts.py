"""Designs from counts typed in, and from files of counts, of summaries and of observations."""

import io

import pytest
from known import PAPERS

import nonortho as no
from nonortho.files import read_design

COUNTS = [[0, 1, 1], [2, 2, 2], [3, 3, 12]]
BARE = "0,1,1\n2,2,2\n3,3,12\n"
LABELLED = "sire,r1,r2,r3\ns1,0,1,1\ns2,2,2,2\ns3,3,3,12\n"
NUMBERS, SIRES, RATIONS = (1, 2, 3), ("s1", "s2", "s3"), ("r1", "r2", "r3")
DIGITS = ("1", "2", "3")


def design(content, **options):
    return read_design(io.StringIO(content), **options)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("0 1 1; 2 2 2; 3 3 12", COUNTS),
        ("X,1,1;2,2,2;3,3,12;", COUNTS),
        (" - 1 1\n2 2 2\n3 3 12\n", COUNTS),
        (str(COUNTS), COUNTS),
        ("2 3 4", [2, 3, 4]),
        ("1 2; 3 4 | 5 x; 7 8", [[[1, 2], [3, 4]], [[5, 0], [7, 8]]]),
        ("[[[1, 2], [3, 4]], [[5, 0], [7, 8]]]", [[[1, 2], [3, 4]], [[5, 0], [7, 8]]]),
    ],
)
def test_counts_typed_in(text, counts):
    assert read_design(text) == no.Design(counts)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 -2; 3 4", r"negative.*\n    1 -2; 3 4\n      \^\^$"),
        ("1 2.5; 3 4", "fractional"),
        ("1 two; 3 4", "'two' is not a count"),
        ("n n; n n", "'n' is not a count"),
        ("1 2; 3", "ragged: row 1 has 2, but row 2 has 1"),
        ("1 2; 3 4 | 5 6", "ragged"),
        ("1,,2; 3,4", "missing"),
        ("1 " + "9" * 5000, "over the limit"),
        ("0 0; 1 1", "Level 1 of A has no data"),
        ("", "no counts"),
        ("counts 2.csv", "no file"),
    ],
    ids=lambda value: value[:15],
)
def test_bad_counts_name_the_cause(text, message):
    with pytest.raises(no.InputError, match=message):
        read_design(text)


@pytest.mark.parametrize(
    ("content", "rows", "columns"),
    [
        (BARE, NUMBERS, NUMBERS),
        ("X 1 1\n2 2 2\n3 3 12", NUMBERS, NUMBERS),
        ("0.000e+00 1.0 1\n2 2 2\n3 3 1.2e1", NUMBERS, NUMBERS),
        ("Counts, 2020\n\n-;1;1\n;;\n2;2;2\n3;3;12\n\nSource: page 3", NUMBERS, NUMBERS),
        (LABELLED, SIRES, RATIONS),
        (LABELLED.replace("sire", "").replace(",0,", ",,"), SIRES, RATIONS),
        (LABELLED.replace("sire", "").replace(",", " "), SIRES, RATIONS),
        (f"Pigs by sire\n{LABELLED}Note: made up, 2020\n".replace("\n", "\r\n"), SIRES, RATIONS),
        (LABELLED.partition("\n")[2], SIRES, NUMBERS),
        ("r1,r2,r3\n" + BARE, NUMBERS, RATIONS),
        (",1,2,3\n1,0,1,1\n2,2,2,2\n3,3,3,12", DIGITS, DIGITS),
        ("sire,1,2,3\n1,0,1,1\n2,2,2,2\n3,3,3,12", DIGITS, DIGITS),
        ("    ration\nsire 1 2 3\n 1 0 1 1\n 2 2 2 2\n 3 3 3 12", DIGITS, DIGITS),
        ("  1 2 3\n1 0 1 1\n2 2 2 2\n3 3 3 12", DIGITS, DIGITS),
        ("sire,low,mid,high\n1,0,1,1\n2,2,2,2\n3,3,3,12", DIGITS, ("low", "mid", "high")),
    ],
)
def test_grids_with_and_without_labels(content, rows, columns):
    assert design(content, factors=["sire", "ration"]) == no.Design(COUNTS, ["sire", "ration"], [rows, columns])


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("low,mid,high\n" + BARE, "labels='columns'", {"labels": "columns"}),
        ("id,u,v,w\n1,0,1,1\n2,2,2,2\n3,3,3,12", "labels='both'", {"labels": "both"}),
        (",1,1\n2,2,2\n3,3,12", "labels='none'", {"labels": "none"}),
        ("0,1,1,2\n2,2,2,6\n3,3,12,18\n5,6,15,26", "Line 4 .* column 4 are the sums", {"totals": "drop"}),
        (LABELLED + "Total,5,6,15", "Line 5 .*totals='drop'", {"totals": "drop"}),
        (",a,b,c,All\nu,0,1,1,2\nv,2,2,2,6\nw,3,3,12,18", "column 5.*column of totals", {"totals": "drop"}),
        (BARE + "4,4,four", "Line 4 .*column 3.*'four'", {"skip": [4]}),
        (BARE + "4,4", "ragged: Line 4", {"skip": [4]}),
        ("4 4\n" + BARE.replace(",", " "), "ragged: Line 1", {"skip": [1]}),
        (LABELLED + "s3,1,1,1", "repeats the label 's3'", {"skip": [5]}),
    ],
)
def test_a_doubtful_grid_names_its_option(content, message, options):
    with pytest.raises(no.InputError, match=message):
        design(content)
    assert design(content, **options).counts.tolist() == COUNTS


def test_observations_are_not_taken_for_a_grid():
    pigs = no.Design([[2, 2], [5, 3], [1, 5]], ["sire", "ration"], [DIGITS, DIGITS[:2]])
    assert read_design(PAPERS / "pigs.csv") == read_design(PAPERS / "pigs.csv", factors="sire,ration") == pigs
    assert "taken to be sire and ration" in read_design(PAPERS / "pigs.csv").notes[0]
    with pytest.raises(no.InputError, match="Did you mean 'ration'"):
        read_design(PAPERS / "pigs.csv", factors=["sire", "raton"])
    with pytest.raises(no.InputError, match="factors="):
        design("id,sire,gain\n1,1,5\n2,1,6\n3,2,2\n4,2,3\n")


def test_summaries_give_their_counts():
    path = PAPERS / "butterfat_cells.csv"
    assert read_design(path).factors == ("herd", "sire", "year")
    assert read_design(path, factors=["herd"]).counts.tolist() == [16, 15, 9, 17]
    assert read_design(path, factors=["herd"], count="none").counts.tolist() == [5, 5, 3, 4]
    assert design("a,b,size\n1,1,2\n1,2,X\n2,2,3\n", count="size").counts.tolist() == [[2, 0], [0, 3]]


@pytest.mark.parametrize("options", [{}, {"factors": ["a", "b"]}, {"factors": ["a", "b"], "response": "Y"}])
def test_rows_without_a_response_are_not_counted(options):
    found = design("a,b,y\nu,1,5\nu,1,NA\nu,2,4\nv,1,3\nv,1,4\nv,2,\nv,2,.\n", **options)
    assert found.counts.tolist() == [[1, 1], [2, 0]]
    assert found.notes[-1].lower() == "3 rows with no value of y were left out."


def test_a_layout_without_responses_yet_counts_every_row():
    assert design("a,b,y\nu,1,\nu,1,\nv,1,\nv,2,\n", factors=["a", "b"]).counts.tolist() == [[2, 0], [1, 1]]


@pytest.mark.parametrize("corner", ["sire", "Sire/ration", "male \\ ration"])
def test_the_corner_says_which_factor_has_the_rows(corner):
    found = design(f"{corner},r1,r2\ns1,1,2\ns2,3,4\ns3,5,6\n", factors=["ration", "sire"])
    assert found == no.Design([[1, 3, 5], [2, 4, 6]], ["ration", "sire"], [RATIONS[:2], SIRES])
    assert found.notes == ("The table's rows are sire, and its columns ration.",)


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A"])
def test_a_missing_count_is_an_empty_cell(mark):
    found = design(LABELLED.replace(",0,", f",{mark},"))
    assert found.counts.tolist() == COUNTS and "taken as empty cells" in found.notes[0]
