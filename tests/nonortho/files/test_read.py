"""Files, as people save them, give the result of the clean file; or else a message that settles the matter."""

import io
import json
import sys

import numpy as np
import openpyxl
import pytest
from known import OUTSIDE, needs_outside

import nonortho as no
from nonortho.files import delimited
from nonortho.files import file_bytes as source
from numeric.data import observations, summarise

CLEAN = "farm,dose,gain\nMüller,0.5,1234.5\nMüller,0.5,1000.5\nMüller,2,-3.25\nCafé,0.5,7\nCafé,2,8\nCafé,2,10\n"
ROWS = [line.split(",") for line in CLEAN.splitlines()]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")


def read(content, **options):
    return no.read(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def result(table, response="gain", factors=("farm", "dose")):
    cells = summarise(table, response, factors)
    return cells.design.levels, cells.design.counts.tolist(), (cells.means + cells.centre).tolist(), cells.within


def notes(content, **options):
    return "\n".join(summarise(read(content, **options), "gain", ["farm", "dose"]).notes)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.merge_cells(row) if isinstance(row, str) else sheet.append(row)
    book.save(saved)
    return saved.getvalue()


RIGHT = ((("Café", "Müller"), ("0.5", "2")), [[1, 2], [2, 1]], [7, 9, 1117.5, -3.25], 2 * 117**2 + 2)
STORED = [ROWS[0], *([farm, float(dose), float(gain)] for farm, dose, gain in ROWS[1:])]
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("é", "e\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs lined up": CLEAN.replace("é,", "é\t\t").replace(",", "\t"),
    "spaces": SPACED,
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "spaces, title and note": f"Gains of pigs\n{SPACED}\nFrom the records of 2020\n",
    "row names from R": "".join(
        f'"{at}" {line}\n' if at else f"{line}\n" for at, line in enumerate(SPACED.splitlines())
    ),
    "index from pandas": "".join(f"{at or ''},{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "markdown": "".join(f"| {' | '.join(row)} |\n" for row in [ROWS[0], ["---"] * 3, *ROWS[1:]]),
    "sep line": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "decimal commas under a title": f"Pigs, spring, 2020\n{GERMAN}Weighed by Ann, Bo, and Cy\n",
    "thousands with points": GERMAN.replace("1234", "1.234").replace("1000", "1.000"),
    "thousands with commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with spaces": GERMAN.replace("1234", "1\u202f234").replace("1000", "1 000"),
    "typographic minus": CLEAN.replace("-", "−"),
    "padded": CLEAN.replace(",", " , ").replace("\n", "\xa0\n "),
    "quoted": "".join(", ".join(f'"{cell}"' for cell in row) + "\n" for row in ROWS),
    "title": "Pig gains\n\n" + CLEAN,
    "title as wide as the table": "Gains of the pigs, spring, north\n" + CLEAN,
    "title padded by a spreadsheet": "Pig gains,,\nYear,2020,\n,,\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("Café,0.5", "# second farm\nCafé,0.5"),
    "empty rows and columns": "\n,,,,,\n" + "".join(f",{a},,{b},{c},\n\n" for a, b, c in ROWS),
    "trailing delimiter": CLEAN.replace("\n", ",\n").replace("gain,", "gain"),
    "note": CLEAN + "\nSource: farm records, 2020\n",
    "notes padded by a spreadsheet": CLEAN + ",,\nNotes,,\nweighed at dawn,,\n",
    "note as wide as the table": CLEAN + "Weighed at dawn, by Ann, in kg\n",
    "note that ends in numbers": CLEAN + "Source: Smith, 12, 2020\n",
    "preamble like data": "Site,4,2020\n\n" + CLEAN,
    "repeated header": CLEAN.replace("Café,0.5", "farm,dose,gain\nCafé,0.5"),
    "other case": CLEAN.replace("farm,dose,gain", "Farm,DOSE, Gain"),
    "remarks over two lines": CLEAN.replace("gain", "gain,remark").replace("-3.25", '-3.25,"ill,\nthen well"'),
    "xlsx": workbook(data=STORED),
    "xlsx of text": workbook(data=[line.split(";") for line in GERMAN.splitlines()]),
    "xlsx with a title": workbook(blank=[], data=[["Pigs"], [], *([None, *row] for row in STORED), [], ["In kg"]]),
    "xlsx after a cover sheet": workbook(about=[["Read me"], ["Pigs"]], data=STORED),
    "full-width digits": CLEAN.replace("Café,0.5,7", "Café,０．５,７"),
    "xlsx with merged labels": workbook(data=[*STORED, "A2:A4", "A5:A7"]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_variant_gives_the_result_of_the_clean_file(name):
    assert result(read(SAME[name])) == RIGHT


@pytest.mark.parametrize(
    ("encoding", "farms"),
    [
        ("cp1250", ("Białystok", "Łódź")),
        ("cp1251", ("Берёзка", "Рассвет")),
        ("cp1252", ("Ærø", "São João")),
        ("cp932", ("さくら農場", "みどり牧場")),
    ],
)
def test_a_code_page_is_guessed_aloud(encoding, farms):
    content = CLEAN.replace("Café", farms[0]).replace("Müller", farms[1]).encode(encoding)
    assert set(result(read(content))[0][0]) == set(farms)
    assert f"read as {encoding}" in notes(content)
    assert notes(content, encoding=encoding) == ""


@pytest.mark.parametrize("mark", ["", "NA", "NaN", ".", "#N/A"])
def test_missing_responses_are_left_out_and_counted(mark):
    content = CLEAN.replace("gain\n", f"gain\nCafé,2,{mark}\n") + f"Müller,2,{mark}\n"
    assert result(read(content)) == RIGHT
    assert notes(content) == "2 rows with no value of gain were left out."


@pytest.mark.parametrize("title", ["", "Pig gains\n"])
@pytest.mark.parametrize("label", ["Farm 1", "Farm 1 x", "1;2", "x|1"])
def test_other_delimiters_inside_values_do_not_mislead(title, label):
    assert read(f"{title}farm name,y\n" + f"{label},5\n" * 4).to_dict() == {"farm name": [label] * 4, "y": [5] * 4}


def test_what_is_ignored_is_told():
    assert notes(SAME["title"]) == "Ignored above the table: line 1 ('Pig gains')."
    assert notes(SAME["note"]) == "Ignored below the table: line 9 ('Source: farm records 2020')."
    assert "taken as data, unless you give skip=[8]" in notes(CLEAN + "Weighed on days 1, 2, 3\n")
    assert "same as above" in notes(CLEAN.replace("\nMüller", "\n").replace("gain\n", "gain\nOak,2,1\n"))
    assert "too few values" in notes(CLEAN + "Café,2\n")


def test_levels_keep_their_text():
    content = "farm,dose,gain\nNA,01,1\nEU,1.50,2\neu,NA,3\neu,01,4\n"
    assert result(read(content))[0] == (("EU", "eu", "NA"), ("01", "1.50"))
    for told in ("'NA' was kept as a level of farm", "'NA' in dose was taken as a missing value", "'EU'/'eu'"):
        assert told in notes(content)
    assert result(read(content, missing="NA"))[0][0] == ("EU", "eu")


def test_a_level_with_the_name_of_a_statistic_is_data():
    content = "farm,dose,gain\nlow,1,1\naverage,1,2\nhigh,1,3\naverage,1,4\n"
    assert result(read(content))[:2] == ((("average", "high", "low"), ("1",)), [[2], [1], [1]])


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (
            CLEAN.replace("1234.5", '"1,234"') + "Café,2,\n",
            r"Line 2 .*column 3 \('gain'\).*1.234 or 1234.*decimal=",
            None,
        ),
        (CLEAN + "Café,2,<0.5\n", r"Line 8 .*column 3.*'<0.5'.*missing=.'<0.5'", {"missing": ["<0.5"]}),
        (CLEAN + "Café,2,inf\n", r"Line 8 .*column 3.*infinite.*skip=.8", {"skip": [8]}),
        (CLEAN + "Total,,2257.75\n", r"Line 8 .*column 1.*totals='drop'", {"totals": "drop"}),
        (CLEAN.replace("1234.5", "1000") + "Yhteensä,,2022.25\n", "Line 8 .*totals", None),
        (CLEAN + "Old Mill Farm,2,<0.5\n", "Line 8 .*'<0.5'", {"skip": [8]}),
        (CLEAN + "\nMean,1.25,376.3\n", r"Line 9 .*totals", {"totals": "drop"}),
        (CLEAN.replace("Café,0.5", "Müller,Subtotal,2231\nCafé,0.5"), "Line 5 .*column 2", {"totals": "drop"}),
        (CLEAN.replace("dose", "gain"), r"Line 1 .*columns 2 .* and 3 .*names=", {"names": "farm,dose,gain"}),
        (CLEAN.partition("\n")[2], "Line 1 .*looks like data.*names=", {"names": ["farm", "dose", "gain"]}),
        (CLEAN.replace("gain\n", "gain\nname,mg,kg\n"), "Line 2 .*'kg'.*skip=.2", {"skip": 2}),
        (CLEAN.replace("1234.5", "1,234.5"), "Line 2 .*but 4.*quotation marks", None),
        (CLEAN + "Café,2,8,5\n", "Line 8 .*but 4", {"skip": [8]}),
        (SPACED + "Café 9\n", "Line 8 .*but 2.*NA", {"skip": [8]}),
        (SPACED + "Old Mill 2 9\n", "Line 8 .*but 4", {"skip": [8]}),
        (CLEAN.replace("Café,0.5", '"Oak,2,1\nCafé,0.5'), "Line 5 .*quotation mark", {"skip": [5]}),
        (GERMAN + "Café;2;1.5\n", "Line 8 .*'1.5'.*decimal mark is ','", {"skip": [8]}),
        (CLEAN.encode() + "Café,2,\n".encode("cp1252"), "Line 8 .*not valid utf-8.*encoding=", None),
        (CLEAN.replace(",", ":"), "no column 'gain'.*`delimiter`", {"delimiter": ":"}),
        (workbook(about=[["Who", "Age"], ["Ann", 40]], pigs=STORED), "no column.*sheet='pigs'", {"sheet": "Pigs"}),
        (workbook(about=[["Who", "Age"], ["Ann", 40]], pigs=STORED), "sheet='pigs'", {"sheet": 2}),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubt_names_its_place_and_the_option_that_settles_it(content, message, options):
    with pytest.raises(no.InputError, match=message):
        result(read(content))
    if options:
        assert result(read(content, **options)) == RIGHT


@pytest.mark.parametrize("mark", ".,")
def test_three_digits_after_a_mark_need_evidence(mark):
    content = f"a;y\nu;1{mark}234\nv;12\n"
    other = ".,".replace(mark, "")
    with pytest.raises(no.InputError, match=r"1\.234 or 1234"):
        result(read(content), "y", ["a"])
    assert read(content, decimal=mark).to_dict()["y"] == [1.234, 12]
    assert read(content, decimal=other).to_dict()["y"] == [1234, 12]
    assert read(content + f"w;0{mark}5\n").to_dict()["y"] == [1.234, 12, 0.5]
    assert read(content.replace("u", f"2{other}5")).to_dict()["y"] == [1234, 12]


def test_points_beside_decimal_commas_could_group_thousands():
    content = "dose\ty\n0,5\t987\n1,5\t1.234\n"
    with pytest.raises(no.InputError, match=r"Line 3 .*1\.234 or 1234"):
        result(read(content), "y", ["dose"])
    assert read(content, decimal=",").to_dict()["y"] == [987, 1234]
    assert read(content + "2\t0.125\n").to_dict()["y"] == [987, 1.234, 0.125]


def test_a_missing_code_matches_however_it_is_written():
    table = read("a,y\n1,-999.0\n1,−999\n-999.00,-999.5\n2,-9990\n", missing=[-999])
    assert table.to_dict() == {"a": [1, 1, None, 2], "y": [None, None, -999.5, -9990]}
    assert result(table, "y", ["a"])[1:3] == ([1], [-9990])


def test_a_last_row_with_a_new_label_and_a_gap_gets_a_warning():
    assert "taken as data" in read("a,b,y\nx,u,5\nx,v,6\nz,u,7\nMittelwert,,6\n").notes[0]


@pytest.mark.parametrize(
    ("cell", "text"),
    [('"u"', "u"), ('""', ""), ('"u""v"', 'u"v'), ('u"v"', 'u"v"'), ('"u,v"', "u,v"), ('5" x', '5" x')],
)
def test_quotation_marks_mean_the_same_however_even_the_lines(cell, text):
    assert read(f'"a","y"\n"w",1\n{cell},2\n"w",3\n')["a"] == ["w", text, "w"]


def test_a_stored_number_is_not_read_as_text_is():
    assert read(workbook(s=[["a", "y"], [1, 1.234], [2, "2,5"]]), decimal=",").to_dict()["y"] == [1.234, 2.5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,y\n", {}, "no data below"),
        (bytes(range(256)) * 4, {}, "not text"),
        (b"\x1f\x8b\x08", {}, "compressed"),
        (b"PK\x03\x04 broken", {}, "workbook"),
        ("a," * 30_000, {}, "limit"),
        (workbook(s=[["a"], *[[]] * 3000, {"XFD": 1}]), {}, "stray cells"),
        (SAME["xlsx"], {"sheet": "pigs"}, "no sheet 'pigs'"),
        (CLEAN, {"sheet": 1}, "not a workbook"),
        (CLEAN, {"encoding": "rot13"}, "no encoding"),
        (CLEAN, {"decimal": ";"}, "option `decimal`"),
        (CLEAN, {"delimiter": "ab"}, "option `delimiter`"),
        (CLEAN, {"header": 99}, "Line 99"),
        (CLEAN, {"skip": ["x"]}, "line's number"),
        (CLEAN, {"names": ["a"]}, "3 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_is_no_table_is_refused(content, options, message):
    with pytest.raises(no.InputError, match=message):
        read(content, **options)


def test_paths_and_standard_input(tmp_path, monkeypatch):
    for path, message in ((tmp_path / "none.csv", "no file"), (tmp_path, "Cannot read"), (3, "its path")):
        with pytest.raises(no.InputError, match=message):
            no.read(path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAME["utf-16"])))
    assert result(no.read("-")) == RIGHT


def test_a_table_shows_and_converts_itself():
    table = read("id,farm,gain\n007,NA,1.5\n012,Oak,NA\n")
    assert table.columns == ("id", "farm", "gain")
    assert table["Gain"] == ["1.5", "NA"]
    assert table.to_dict() == {"id": ["007", "012"], "farm": ["NA", "Oak"], "gain": [1.5, None]}
    assert table.to_pandas().shape == (2, 3)
    assert "2 rows" in repr(table)


@pytest.mark.parametrize("header", ["pre_1,pre_2,post_1,post_2", "1,2,3,4"])
def test_a_wide_file_becomes_long(header):
    wide = read(f"Scores\ngroup,{header}\nx,1,2,3,4\ny,5,6,,8\n")
    long = wide.long(header, response="score", subject="id")
    assert long.to_dict()["score"] == [1, 2, 3, 4, 5, 6, None, 8]
    assert (long["id"], long["group"], long["time"]) == (list("11112222"), list("xxxxyyyy"), header.split(",") * 2)
    if "_" in header:
        assert observations(wide.long(header, ["phase", "hour"]), "y", ["phase", "hour"]).design.shape == (2, 2)
    else:
        with pytest.raises(no.InputError, match="each of the 2 factors"):
            wide.long(header, ["phase", "hour"])


def test_an_error_in_a_wide_file_names_the_original_place():
    with pytest.raises(no.InputError, match=r"Line 3 .*column 2 \('t1'\)"):
        result(read("id,t1,t2\na,1,2\nb,?,4\nc,5,6\n").long(["t1", "t2"], subject="id"), "y", ["id", "time"])


@pytest.mark.parametrize("on_disk", [True, False])
def test_a_large_file_is_streamed_to_the_same_result(tmp_path, monkeypatch, on_disk):
    monkeypatch.setattr(source, "MAX_IN_MEMORY", 2000)
    monkeypatch.setattr(delimited, "_STRETCH", 1000)
    monkeypatch.setattr("derive.frames.cells._MERGE_SIZE", 50)
    rng = np.random.default_rng(3)
    a, b, y = np.sort(rng.integers(30, size=2000)), rng.integers(3, size=2000), rng.integers(1000, size=2000)
    lines = [f'{i};"b\n{j}";1000000000000,{k:03}' for i, j, k in zip(a, b, y, strict=True)]
    content = "\n".join(["Title", "a;b;y", *["0;b;NA"] * 300, *lines, "", "The end of the data"])
    (tmp_path / "large.csv").write_text(content)
    table = no.read(tmp_path / "large.csv") if on_disk else read(content)
    streamed, whole = summarise(table, "y", ["a", "b"]), summarise({"a": a, "b": b, "y": y / 1000}, "y", ["a", "b"])
    assert streamed.row_cells is None
    assert streamed.design.counts.tolist() == whole.design.counts.tolist()
    assert streamed.within == pytest.approx(whole.within, rel=1e-12)
    assert np.diff(streamed.means) == pytest.approx(np.diff(whole.means), abs=1e-13)
    assert "line 4,304" in streamed.notes[1]
    assert no.Design.from_data(table, ["a"]).cell_counts.sum() == len(observations(table, "y", ["a"]).values) == 2300


@needs_outside
@pytest.mark.parametrize("name", ["smls04", "smls07", "smls08", "atmwtag", "sirstv"])
def test_nist_files_give_twelve_digits(name):
    certified = json.loads((OUTSIDE / f"nist_{name}.json").read_text())["checks"][0]["ss"]
    cells = summarise(no.read(OUTSIDE / f"nist_{name}.csv"), "y", ["group"])
    counts = cells.design.cell_counts
    between = counts @ (cells.means - counts @ cells.means / counts.sum()) ** 2
    assert {"group": between, "Residual": cells.within} == pytest.approx(certified, rel=1e-12, abs=0)
