"""Exported code is as safe as lambdify: at any size, for any type of integer, and with its arguments checked."""

import shutil
import subprocess

import numpy as np
import pytest
import sympy
from compiling import CASES, COUNTS, MEANS, SIGMA2, closed

import nonortho as no

needs_c = pytest.mark.skipif(shutil.which("cc") is None, reason="cc is not installed")
needs_r = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
EFFECTS = CASES["q"].values["effects"]
GAPPED = CASES["classes"].counts[..., [0, 2, 1]]


def python(formulas):
    exec(formulas.export("python"), namespace := {})
    return namespace["formulas"]


def c_prints(formulas, main, folder):
    source = f"#include <stdio.h>\n{formulas.export('c')}\nint main(void) {{ double out[20] = {{0}}; {main} }}\n"
    (folder / "f.c").write_text(source)
    subprocess.run(["cc", "-std=c99", "-O1", "-Wall", "-Werror", "f.c", "-o", "f", "-lm"], cwd=folder, check=True)
    return list(map(float, subprocess.check_output([folder / "f"]).split()))


def huge_ratio():
    n = sympy.Symbol("n")
    return no.Formulas({"x": (n**30 + 1) / (n**32 + 1)}, no.Design([n, 1]), "ratio")


@pytest.mark.parametrize("kind", [int, float, np.int8, np.uint8, np.int32, np.int64, np.float32])
def test_python_gives_one_value_for_every_type_of_size(kind):
    variance = no.ems(no.Family.diagonal().equal_counts(), method="unweighted").variance
    sizes = {"a": 30, "b": 30, "M": 25, "n": 5}
    found = python(variance)(**{name: kind(size) for name, size in sizes.items()}, sigma2=SIGMA2)
    assert found["A"] == pytest.approx(float(variance.at(**sizes, sigma2=SIGMA2)["A"]), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("q", {"effects": EFFECTS | {"A": [1, 2, 3, 4]}}, r"effects\['A'\] has the shape \(4,\), and needs 3"),
        ("q", {"effects": EFFECTS | {"A:B": np.ones(9)}}, "needs 3 x 3"),
        ("mse", {"sigma2": {"A": 1}}, "sigma2 needs a value for each of"),
        ("k", {"counts": COUNTS * 1.5}, "whole numbers"),
        ("row k", {"counts": [1, 2]}, "needs any x any"),
        ("classes", {"counts": GAPPED}, "another design"),
        ("form", {"means": MEANS.T[::-1]}, "needs a finite mean"),
    ],
)
def test_python_checks_its_arguments(name, change, message):
    case = CASES[name]
    with pytest.raises(ValueError, match=message):
        python(case.formulas)(**{"counts": case.counts, **case.values, **change})


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="long doubles are no wider than doubles here")
@needs_c
def test_a_ratio_of_huge_parts_does_not_overflow(tmp_path):
    assert python(huge_ratio())([10**10, 1])["x"] == pytest.approx(1e-20, rel=1e-12, abs=0)
    main = 'formulas((double[]){1e10, 1}, out); printf("%.17g", out[0]);'
    assert c_prints(huge_ratio(), main, tmp_path) == pytest.approx([1e-20], rel=1e-12, abs=0)


@needs_c
def test_c_takes_a_table_too_large_for_the_stack(tmp_path):
    table = closed((), "type3")
    main = """static double counts[2 * 730];
    for (int cell = 0; cell < 2 * 730; cell++) counts[cell] = 3;
    printf("%d %d ", formulas(2, 730, counts, out), formulas(2.5, 3, counts, out));
    for (int k = 0; formulas_names[k]; k++) printf("%.17g ", out[k]);"""
    status, misfit, *found = c_prints(table, main, tmp_path)
    assert (status, misfit) == (0, 1)
    textbook = {"A": 730 * 3, "B": 2 * 3, "A:B": 3, "Residual": 1}
    present = [
        textbook[u] if u == "Residual" or u == source or (u == "A:B" and source != "Residual") else 0
        for source, u in table
    ]
    assert found == pytest.approx(present, abs=1e-9)


@needs_c
def test_c_checks_lengths_and_values(tmp_path):
    main = """double counts[] = {0, 1, 4, 2, 5, 2, 3, 3, 7}, row[] = {1, 2, 3}, cells[9] = {0};
    const double *effects[] = {row, row, cells};
    printf("%d ", formulas_checked(counts, 9, effects, 3, (size_t[]){3, 3, 9}, out, 20));
    printf("%d ", formulas_checked(counts, 9, effects, 3, (size_t[]){3, 2, 9}, out, 20));
    printf("%d ", formulas_checked(counts, 8, effects, 3, (size_t[]){3, 3, 9}, out, 20));
    printf("%d ", formulas_checked(counts, 9, effects, 3, (size_t[]){3, 3, 9}, out, 1));
    printf("%d ", formulas(counts, NULL, out));
    counts[1] = 1.5;
    printf("%d ", formulas(counts, effects, out));"""
    assert c_prints(CASES["q"].formulas, main, tmp_path) == [0, 3, 3, 3, 3, 1]


@needs_r
def test_r_checks_its_arguments(tmp_path):
    counts = "matrix(c(0, 2, 3, 1, 5, 3, 4, 2, 7), 3)"
    calls = [
        (CASES["q"].formulas, f"{counts}, list(A = 1:4, B = 1:3, `A:B` = diag(3))", "effects of A has the shape 4"),
        (CASES["q"].formulas, f"{counts}, list(A = 1:3)", "effects needs a value for each of"),
        (CASES["k"].formulas, f"{counts} * 1.5", "whole numbers"),
        (CASES["classes"].formulas, f"array(c({str(GAPPED.ravel('F').tolist())[1:-1]}), c(2, 3, 3))", "another design"),
        (CASES["balanced"].formulas, "4.5, 5", "whole numbers"),
        (huge_ratio(), "c(1e10, 1)", "NaN"),
    ]
    lines = (
        f'{formulas.export("r")}\ncat(tryCatch(formulas({arguments})[[1]], error = conditionMessage), "\\n")'
        for formulas, arguments, _ in calls
    )
    (tmp_path / "f.R").write_text("\n".join(lines))
    printed = subprocess.check_output(["Rscript", "--vanilla", tmp_path / "f.R"], text=True).splitlines()
    for line, (_, _, expected) in zip(printed, calls, strict=True):
        assert expected in line
