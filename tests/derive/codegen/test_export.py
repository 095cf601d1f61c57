"""Each language runs every case, and must give what lambdify does."""

import inspect
import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy
from compiling import CASES, COUNTS, HOSTILE, symbolic

import nonortho as no

# The cases whose functions take counts, with one count that does not fit.
MISFITS = {
    "k": (0, 0),
    "mixed counts": (0, 2),
    "row k": (0, 0),
    "any cells, equal": (0, 1),
    "three way": (0, 0, 0),
    "square": (0, 1, 1),
}


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def compiled(case):
    return no.lambdify(case.formulas)(case.counts, **case.values)


def close_to(values):
    return pytest.approx(values, rel=1e-10, abs=1e-11, nan_ok=True)


def offered(case, misfit=None):
    """Whatever an exported function might ask for."""
    counts = case.counts.copy()
    if misfit:
        counts[misfit] = 9
    sizes = dict(zip("abc", counts.shape, strict=False)) | {"most_classes": counts.shape[-1], "n": counts.max()}
    sizes |= dict(zip(["most_a", "most_b", "most_c"], counts.shape, strict=False)) | {"t": len(counts)}
    symbols = {"symbols": {"mu": case.values.get("mu")}}
    return {"counts": counts, "M": int(np.sum(case.counts == 0)), **sizes, **case.values, **symbols}


def calls():
    return [(name, None) for name in CASES] + list(MISFITS.items())


def text_of(key):
    return ", ".join(map(str, key)) if isinstance(key, tuple) else key


def python_function(formulas):
    namespace = {}
    exec(formulas.export("python"), namespace)
    return namespace["formulas"]


@pytest.mark.parametrize(("name", "misfit"), calls())
def test_python(name, misfit):
    function, values = python_function(CASES[name].formulas), offered(CASES[name], misfit)
    arguments = {parameter: values[parameter] for parameter in inspect.signature(function).parameters}
    if misfit:
        with pytest.raises(ValueError, match="another design"):
            function(**arguments)
    else:
        assert {key: float(value) for key, value in function(**arguments).items()} == close_to(compiled(CASES[name]))


def test_python_takes_a_batch_of_a_designs_counts():
    k, counts = symbolic("unweighted").k, np.array([COUNTS, 2 * COUNTS])
    assert python_function(k)(counts)["K1"] == close_to(no.lambdify(k)(counts)["K1"])


def test_a_sum_of_thousands_of_terms_compiles():
    design = no.Design.symbolic((3200,))
    total = no.Formulas({"H": sympy.Add(*(1 / n for n in design.n.values()))}, design, "Reciprocals")
    counts = np.arange(1, 3201)
    assert python_function(total)(counts)["H"] == pytest.approx(np.sum(1 / counts))


def r_literal(value):
    if isinstance(value, dict):
        names = ", ".join(f"intToUtf8(c({', '.join(str(ord(c)) for c in key)}))" for key in value)
        return f"setNames(list({', '.join(map(r_literal, value.values()))}), c({names}))"
    array = np.asarray(value)
    entries = ", ".join(f"{v}L" if array.dtype.kind == "i" else repr(v) for v in array.ravel("F").tolist())
    flat = f"c({entries.replace('nan', 'NA')})"
    return f"array({flat}, c({', '.join(map(str, array.shape))}))" if array.ndim > 1 else flat


@needs("Rscript")
def test_r(tmp_path):
    script = ["invisible(compiler::enableJIT(0))"]
    for name, misfit in calls():
        source, values = CASES[name].formulas.export("r"), offered(CASES[name], misfit)
        parameters = re.findall(r"\w+", re.search(r"formulas <- function\((.*)\)", source)[1])
        call = f"formulas({', '.join(r_literal(values[parameter]) for parameter in parameters)})"
        script.append(source)
        if misfit:
            script.append(f'cat(tryCatch({call}, error = conditionMessage), "\\n")')
        else:
            script.append(
                f'out <- {call}; for (key in names(out)) cat(paste(charToRaw(key), collapse = ""), '
                'sprintf("%.17g ", out[[key]])); cat("\\n")'
            )
    (tmp_path / "all.R").write_text("\n".join(script), "ascii")
    lines = run("Rscript", "--vanilla", "--default-packages=stats", "all.R", folder=tmp_path).splitlines()
    for (name, misfit), line in zip(calls(), lines, strict=True):
        if misfit:
            assert "another design" in line
        else:
            words = line.split()
            found = {bytes.fromhex(key).decode(): float(v) for key, v in zip(words[::2], words[1::2], strict=True)}
            assert found == close_to({text_of(key): value for key, value in compiled(CASES[name]).items()}), name


def c_array(values):
    return "(const double[]){" + ", ".join(map(repr, np.ravel(values).tolist())).replace("nan", "NAN") + "}"


def c_argument(case, name, value):
    if name in ("sigma2", "ms", "effects"):
        ordered = [value[key] for key in getattr(case.formulas.symbols, name)]
        return f"(const double *[]){{{', '.join(map(c_array, ordered))}}}" if name == "effects" else c_array(ordered)
    return c_array(list(value.values())) if name == "symbols" else c_array(value) if np.ndim(value) else str(value)


@needs("cc")
def test_c(tmp_path):
    units, main = ["#include <stdio.h>"], []
    for place, (name, misfit) in enumerate(calls()):
        case = CASES[name]
        source, values = case.formulas.export("c"), offered(case, misfit)
        parameters = re.findall(r"(\w+),", re.search(r"int formulas\((.*)\)", source)[1])
        arguments = ", ".join([*(c_argument(case, own, values[own]) for own in parameters), "out"])
        units.append(re.sub(r"\bformulas(?=[_(])", f"formulas{place}", source))
        main.append(
            f'printf("%d ", formulas{place}({arguments}));'
            f'for (int k = 0; k < {len(compiled(case))}; k++) printf("%.17g ", out[k]);'
            f'for (const char *c = formulas{place}_names[0]; *c; c++) printf("%02x", (unsigned char) *c); puts("");'
        )
    (tmp_path / "all.c").write_text("\n".join([*units, "int main(void) { double out[99];", *main, "}\n"]), "ascii")
    run("cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "all.c", "-o", "all", "-lm", folder=tmp_path)
    for (name, misfit), line in zip(calls(), run(tmp_path / "all", folder=tmp_path).splitlines(), strict=True):
        status, *found, first_name = line.split()
        assert int(status) == bool(misfit), name
        assert bytes.fromhex(first_name).decode() == text_of(next(iter(CASES[name].formulas)))
        if not misfit:
            assert list(map(float, found)) == close_to(list(compiled(CASES[name]).values())), name


@needs("pdflatex")
@pytest.mark.parametrize("name", ["table", "hostile", "diagonal k", "family type3"])
def test_latex_compiles(name, tmp_path):
    (tmp_path / "formulas.tex").write_text(CASES[name].formulas.export("latex"), "utf-8")
    run("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "formulas.tex", folder=tmp_path)
    assert (tmp_path / "formulas.pdf").stat().st_size


@pytest.mark.parametrize("language", ["python", "r", "c"])
def test_users_text_is_only_ever_an_escaped_key(language):
    formulas = CASES["hostile"].formulas
    titled = no.Formulas(dict(formulas), formulas.design, "".join(HOSTILE), notes=HOSTILE, symbols=formulas.symbols)
    source = titled.export(language)
    assert source.isascii()
    assert "exit" not in source
    comments = [line[2:] for line in source.splitlines() if line.startswith(("# ", "//"))]
    assert not re.search(r"[*?/$\\]", "".join(comments))
    assert not any(line.endswith("\\") for line in source.splitlines())


def test_an_unknown_language_is_answered_with_the_known_ones():
    with pytest.raises(no.InputError, match="latex, python, r or c"):
        symbolic("unweighted").k.export("julia")
