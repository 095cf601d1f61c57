import json
import re
from fractions import Fraction

import pytest
from known import PAPERS
from scipy import stats
from sympy import symbols, sympify

import nonortho as no

COUNTS = '"0 1 1; 2 2 2; 3 3 3"'
SIGMA2 = "--sigma2 A=1,B=1,A:B=0.25,Residual=1"
PIGS = 'pigs.csv "gain ~ (1|sire) + (1|ration) + (1|sire:ration)"'
CHECKS = [
    (case["data"], check)
    for case in (json.loads((PAPERS / f"{name}.json").read_text()) for name in ("pigs", "cocoa", "butterfat", "swine"))
    for check in case["checks"]
]
a, b, M, n = symbols("a b M n")


def assert_agrees(found, expected):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_agrees(found[key], value)
    else:
        assert found == pytest.approx(expected, rel=1e-8)


def test_the_main_job_prints_the_table_its_expectations_and_the_components(run):
    status, out, err = run(f"anova {PIGS} --method unweighted")
    assert (status, err) == (0, "")
    assert re.search(r"\nResidual +12 +26\.0667", out)
    assert "Expected mean squares" in out and "Variance components" in out


@pytest.mark.parametrize(("data", "check"), CHECKS)
def test_the_json_of_anova_has_the_keys_of_a_check(run, data, check):
    flags = [f"--{name.replace('_', '-')} {value}" for name, value in check.get("summary", {}).items()]
    for key, flag in (("lsmeans", "lsmeans"), ("effects", "effects"), ("polynomial_ss", "polynomials")):
        flags += [f"--{flag} {term}" for term in check.get(key, ())]
    found = run(f'anova {data} "{check["formula"]}" --method {check["method"]} --format json {" ".join(flags)}').json
    assert_agrees(found, {key: check[key] for key in check.keys() - {"formula", "method", "rtol", "summary"}})
    assert found["component_se"].keys() == found["components"].keys()


def test_comparisons_contrasts_and_intervals(run):
    flags = "--pairwise sire --adjust none --contrast sire=1,-1,0 --intervals satterthwaite --level 0.9"
    flags += " --effects sire --constraints sire=0,0,1 --constraints ration=0,1 --polynomials sire --values sire=0,1,5"
    found = run(f'anova pigs.csv "gain ~ sire + ration" {flags} --degree 1 --format json').json
    details = found["details"]
    assert details["pairwise"]["sire"]["pairs"][0]["p"] == pytest.approx(details["contrasts"]["sire=1,-1,0"]["p"])
    assert found["effects"]["sire"]["3"][0] == pytest.approx(0, abs=1e-9)
    assert list(found["polynomial_ss"]["sire"]) == ["linear"]
    assert "sire is taken at 0, 1 and 5." in found["notes"]
    assert f"{found['ss']['Residual'] / stats.chi2.ppf(0.95, 14):.8f}"[:8] in json.dumps(details["intervals"])


def test_a_mean_that_is_not_estimable_is_listed(run):
    rows = "a,b,y\n1,2,3\n1,2,4\n2,1,1\n2,1,2\n2,2,5\n2,2,7\n"
    found = run('anova - "y ~ a*b" --lsmeans a --format json', rows).json
    assert found["lsmeans_not_estimable"] == {"a": ["1"]}
    assert found["lsmeans"]["a"]["2"][0] == pytest.approx(3.75)


def test_the_readers_options_reach_it(run):
    rows = "1|2,5\n1|3,5\nbad line|x\n2|?\n2|5\n2|7\n"
    flags = '--delimiter "|" --decimal , --header 0 --names g,y --missing ? --skip 3 --encoding utf-8 --totals keep'
    assert run(f'anova - "y ~ g" {flags} --format json', rows).json["ss"] == pytest.approx({"g": 9, "Residual": 2.5})


def test_ems_of_counts_typed_piped_or_in_a_data_file(run):
    typed = run(f"ems {COUNTS} --method unweighted --format json").json
    assert typed["ems"]["A"] == {"A": 3, "B": 0, "A:B": "5/4", "Residual": "13/16"}
    assert typed["k"]["K1"] == "13/16"
    assert run("ems - --method unweighted --format json", "X,1,1\n2,2,2\n3,3,3\n").json["ems"] == typed["ems"]
    assert run(f"ems {COUNTS} --method unweighted --numeric --format json").json["k"]["K1"] == pytest.approx(13 / 16)
    assert run('ems pigs.csv "sire + (1|ration)" --format json').json["df"] == {"sire": 2, "ration": 1, "Residual": 14}


@pytest.mark.parametrize("formula", ["B + A", "A", "B", "row + (1|A2)"])
def test_rows_are_factor_a_or_else_the_first_factor_named(run, formula):
    df = run(f'ems "1 2 3; 4 5 6" "{formula}" --format json').json["df"]
    assert all(df[name] == own for name, own in {"A": 1, "B": 2, "row": 1, "A2": 2}.items() if name in df)


def test_ems_of_a_shape(run):
    assert "K1 = (7·Σ₁ + 4·Σ₂ + 12·Σ₃)/48" in run("ems --shape 3,3 --empty 1,1 --method unweighted").out


@pytest.mark.parametrize(
    ("design", "name", "expected"),
    [
        ("--shape a,b --empty 1,1", "K2", 1 + 1 / ((a - 1) * (b - 1))),
        ("--shape 3,b --empty 1,1", "K2", 1 + 1 / (2 * (b - 1))),
        ('--shape 4,4 --empty "1,1;1,2" --empty 2,1', "K2", Fraction(13, 9)),
        ("--family same-row", "K2", 1 + M / ((a - 1) * (b - M))),
        ("--family same-column --shape a,b", "K4", 1 + M / ((b - 1) * (a - M))),
        ("--shape 3x3 --empty 1,1 --equal-counts", "K1", 5 / (4 * n)),
    ],
)
def test_closed_forms(run, design, name, expected):
    found = run(f"ems {design} --method unweighted --show k --format json").json["k"][name]
    assert (sympify(found) - expected).cancel() == 0


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        # n₀ = (N − Σn²/N)/(a − 1), for groups of 5, 7 and 2.
        ('--structure A --at "5 7 2"', (14 - Fraction(78, 14)) / 2),
        ('--structure A/B --at "2 3; 1 2 4; 2"', (14 - Fraction(78, 14)) / 2),
        ('"2 3; 1 2 4; 2" --nested', (14 - Fraction(78, 14)) / 2),
        ('"[[[[2], [3]]], [[[1, 2]], [[4]]], [[[2]]]]" --nested --method type1', (14 - Fraction(78, 14)) / 2),
        ("--structure A/B --equal-counts", b * n),
        ("--shape a,b,3 --equal-counts --method henderson1", 3 * b * n),
        ("--family balanced --shape r,b", b * n),
        ("--family latin-square --factors A,B,C --shape 5,5", 5),
    ],
)
def test_ems_of_any_structure(run, design, expected):
    assert sympify(run(f"ems {design} --format json").json["ems"]["A"]["A"]) == expected


def test_a_lost_plot_of_a_latin_square(run):
    found = run("missing --family latin-square --shape 5 --cells 1,1,1 --show bias,difference-variance --format json")
    assert sympify(found.json["difference_variance"]["trt"]) == Fraction(2, 5) + Fraction(1, 4 * 3)


def test_a_balanced_family_and_several_parts(run):
    found = run('ems --family balanced "A + (1|B) + (1|A:B)" --restricted --show table,denominator --format json').json
    assert found["ems"]["B"] == {"B": "a*n", "A:B": 0, "Residual": 1}
    assert found["denominator"] == {"A": "MS_AB", "B": "MS_e", "A:B": "MS_e"}


def test_export(run):
    assert run(f"ems {COUNTS} --method unweighted --show k --export r").out.strip() == (
        no.ems([[0, 1, 1], [2, 2, 2], [3, 3, 3]], method="unweighted").k.export("r").strip()
    )


def test_missing_gives_yatess_formula(run):
    assert "x₁₁ = (a·R₁ + b·C₁ − G)/((a − 1)(b − 1))" in run("missing --shape a,b --empty 1,1").out
    assert run('missing "0 1 1; 1 0 1; 1 1 1" --cells 2,2 --format json').json.keys() == {"2", "notes"}


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ('--shape a,b --empty 1,1 --method unweighted K2 "1 + 1/((a-1)*(b-1))"', 0),
        ('--family same-row --method unweighted K2 "1 + M/((a-1)*(b-1))"', 1),
        (f"{COUNTS} --method unweighted A,Residual 13/16", 0),
        (f"{COUNTS} --method unweighted K1 13/16 S --where S=26/32", 0),
        (f"{COUNTS} --method unweighted K1 -13/16", 1),
        (f'{COUNTS} --method unweighted --of variance Residual "2 sigma2_e^2/9"', 0),
        ('--shape 3,3 --empty 1,1 x11 "(3 R1 + 3 C1 - G)/4"', 0),
        ('--shape a,b --empty 1,1 1,1 "(a·R₁ + b·C₁ − G)/((a − 1)(b − 1))"', 0),
    ],
)
def test_verify_exits_with_its_verdict(run, line, status):
    found = run(f"verify {line}")
    assert (found.status, found.out.split(":")[0]) == (status, ["Proved", "False"][status])


def test_verify_reads_steps_from_standard_input(run):
    status, out, _ = run(f"verify {COUNTS} --method unweighted K2 - --format json", "5/4\n1 + 1/4\n\n6/4\n")
    assert (status, json.loads(out)["step"]) == (1, 3)


@pytest.mark.parametrize(
    "method", ["reml", "reml --solver iterative", "mivque0", "minque --weights g=3,Residual=1", "type1"]
)
def test_components_of_balanced_data(run, method):
    found = run(
        f'components - "y ~ (1|g)" --method {method} --format json', "g,y\n1,1\n1,3\n2,5\n2,7\n3,9\n3,11\n"
    ).json
    assert found["components"] == pytest.approx({"g": 15, "Residual": 2}, rel=1e-6)


def test_the_json_of_components_has_errors_that_are_too_slow_to_print(run, monkeypatch):
    line = f"components {PIGS} --method mivque0 --format json"
    expected = run(line).json["component_se"]
    monkeypatch.setattr("numeric.analyses.components._MAX_PRINTED_ERROR_CELLS", 1)
    assert "see the output of --format json" in " ".join(run(line.replace("json", "text")).out.split())
    assert run(line).json["component_se"] == expected


def test_fill(run):
    rows = "r,c,y\n1,1,\n1,2,4\n2,1,5\n2,2,7\n3,1,8\n3,2,9\n"
    ((*cell, value),) = run('fill - "y ~ r + c" --format json', rows).json["missing_values"]
    assert (cell, value) == (["1", "1"], pytest.approx((3 * 4 + 2 * 13 - 33) / 2))


def test_repeated_measures_long_and_wide(run):
    scores = [(1, 4), (2, 3), (4, 9), (3, 3)]
    long = "id,time,y\n" + "".join(f"{i},t1,{one}\n{i},t2,{two}\n" for i, (one, two) in enumerate(scores))
    wide = "t1,t2\n" + "".join(f"{one},{two}\n" for one, two in scores)
    paired = pytest.approx(stats.ttest_rel(*zip(*scores, strict=True)).pvalue)
    assert run("repeated - y --subject id --within time --format json", long).json["p"]["time"] == paired
    assert run("repeated - y --wide t1,t2 --within time --format json", wide).json["p"]["time"] == paired


def test_blocks(run):
    assert "efficiency = 3/4" in run('blocks "1 1 0; 1 0 1; 0 1 1"').out
    assert "v treatments in r blocks" in run("blocks --diagonal").out
    found = run("blocks cocoa.csv --response yield --kuiper --format json").json
    assert found["kuiper"]["ss"] == pytest.approx(188.4949, abs=1e-4)


def test_compare_at_a_point_and_on_a_grid(run, tmp_path):
    found = run(f"compare {COUNTS} {SIGMA2} --plot {tmp_path / 'mse.png'} --format json").json
    assert found["variance"]["unweighted"]["Residual"] == pytest.approx(2 / 9)
    assert (tmp_path / "mse.png").read_bytes().startswith(b"\x89PNG")
    found = run('compare "2 2" --sigma2 "A=0..3,Residual=1 2" --methods type1 --format json').json
    assert found["variance"]["type1"]["Residual"] == [pytest.approx([1, 4])] * 13


def test_power_on_a_balanced_design(run):
    found = run('power "4 4 4" A --sigma2 Residual=4 --source A --means "10 12 14" --alpha 0.1 --format json').json
    assert found["power"] == pytest.approx(stats.ncf.sf(stats.f.isf(0.1, 2, 9), 2, 9, 8), rel=1e-6)


def test_plan_keeps_to_the_open_cells(run):
    out = run('plan "1 3 3" --sigma2 A=1,Residual=1 --add 2 --target A --closed 1 --costs "1 1 9" --budget 5').out
    assert re.search(r"\n +1 +5 +3\n", out)


@pytest.mark.parametrize("format", ["text", "json", "csv", "markdown", "latex", "html"])
@pytest.mark.parametrize(
    "line",
    [
        f"ems {COUNTS} --show table,estimators",
        f"missing {COUNTS}",
        f"verify {COUNTS} --method unweighted K2 5/4 1",
        'anova pigs.csv "gain ~ ration + (1|sire)" --lsmeans ration --pairwise ration --intervals mls',
        f"components {PIGS} --method mivque0",
        'fill pigs.csv "gain ~ sire + ration"',
        "repeated repeated.csv y --between a,b --within time",
        'blocks "1 1 0; 1 0 1; 0 1 1"',
        'compare "2 3" --sigma2 A=1,Residual=1 --methods type1',
        'power "2 3" --sigma2 A=1,Residual=1 --source A',
        'plan "2 3" --sigma2 A=1,Residual=1 --add 1 --target A',
    ],
    ids=lambda line: line.split()[0],
)
def test_every_command_takes_every_format(run, line, format):
    status, out, err = run(f"{line} --format {format}")
    marks = {"text": "\n\n", "json": '"notes"', "csv": "\n# ", "markdown": "###", "latex": r"\end{", "html": "</html>"}
    assert (status, err) == (int(line.startswith("verify")), "")
    assert marks[format] in out


@pytest.mark.parametrize(
    "line",
    [
        "ems -",
        "ems - --format json",
        "ems - --export r",
        "missing -",
        "verify - A,Residual 1",
        "blocks -",
        f"compare - {SIGMA2} --methods type1",
        f"power - {SIGMA2} --source A:B",
        f"plan - {SIGMA2} --add 1 --target A",
    ],
)
def test_what_the_reader_left_out_is_told(run, line):
    status, out, err = run(line, "2,1\n2,3\nl,o\n")
    assert status == 0 and "Ignored around the counts: line 3" in out + err


@pytest.mark.parametrize("design", ['"1 2 3; 4 5 6"', "--shape 2,3"])
def test_a_note_says_which_way_round_the_names_went(run, design):
    assert "rows are ration, and its columns sire" in run(f'ems {design} "ration + (1|sire)"').out


def test_blank_responses_make_the_empty_cells_of_a_data_file(run):
    rows = "r,c,y\n1,1,\n1,2,4\n2,1,5\n2,2,7\n"
    assert "x₁₁ = " in run('missing - "y ~ r + c"', rows).out
    assert run('ems - "y ~ r + c" --format json', rows).json["df"] == {"r": 1, "c": 1, "Residual": 0}


@pytest.mark.parametrize("text", ["dam,sire\np,a\np,a\nq,a\nr,b\ns,b\ns,b\ns,b\n", "sire,d1,d2\na,2,1\nb,1,3\n"])
def test_a_closed_form_takes_its_counts_from_a_file(run, text):
    # Ganguli's coefficient: (N − Σ n_ij²/n_i.)/(b_. − a) = (7 − 5/3 − 10/4)/2.
    assert run("ems --structure sire/dam --at - --format json", text).json["ems"]["sire:dam"]["sire:dam"] == "17/12"
