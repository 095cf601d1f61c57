import os
import re
import subprocess
import sys

import pytest
from known import ROOT

import nonortho

COMMANDS = ["ems", "missing", "verify", "anova", "components", "fill", "repeated", "blocks", "compare", "power", "plan"]
PIGS = 'anova pigs.csv "gain ~ ration + (1|sire)"'


def process(*arguments, cwd=ROOT, stdout=subprocess.PIPE, options=(), **environment):
    command = [sys.executable, *options, "-m", "nonortho", *arguments]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | environment, stdout=stdout, stderr=subprocess.PIPE, check=False
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ems", "either counts"),
        ('ems "1 2" --shape 2,2', "either counts"),
        ('ems "1 -2; 3 4"', "negative"),
        ('ems "1 2; 3 4" --empty 1,1', "go with --shape"),
        ('ems "1 2; 3 4" "A + * B"', "^"),
        ('ems "1 2; 3 4" A --formula B', "twice"),
        ('ems "1 2; 3 4" --method henderson3', "type1"),
        ('ems "1 2; 3 4" --show varience', "Did you mean 'variance'"),
        ('ems "1 2; 3 4" --show k,q --export c', "one part"),
        ('ems "1 2; 3 4" --export r --format json', "--export"),
        ('ems "1 2; 3 4" --format xml', "xml"),
        ("ems --shape 3,-1", "a size for each factor"),
        ("ems --shape ²,3", "a size for each factor"),
        ("ems --shape 99999,99999", "limited"),
        ("ems --shape a,c", "shape is a,b"),
        ("ems --shape a,b,c --empty 1,1", "as in 1,1,1"),
        ('ems "2 3; 1 2 4"', "add --nested"),
        ('ems "[[2, 3], [1" --nested', "lists of whole numbers"),
        ("ems --shape a,b --nested", "--structure A/B"),
        ('ems "2 3; 1 2" --structure A/B', "with --at"),
        ("ems --nested cocoa.csv", "A file needs no --nested"),
        ('ems "2 3; 1 2" --at "1 1; 1 1"', "--at goes with"),
        ('ems --structure A*B --method type2 --at "2 0; 0 3"', "is connected"),
        ("ems --structure A/B --empty 1,1", "any cells be empty"),
        ("ems --family unbalanced", "--structure A/B"),
        ("missing --family latin-square --empty 1,1,1", "with --cells"),
        ("ems --shape a,b --empty 1,1 --method type3", "--method unweighted"),
        ("ems --shape a,b --numeric", "need counts"),
        ("ems --shape a,b --empty 1,M", "--family"),
        ("ems --shape 3,3 --empty 4,1", "level of A"),
        ("ems --family row", "same-row"),
        ("ems --family diagonal --empty 1,1", "either it or --empty"),
        ("verify --shape 2,2 K2", "then the claim"),
        ("verify --shape 2,2 A 1", "--of"),
        ("verify --shape 2,2 --methd unweighted K2 1", "no option '--methd'"),
        ("verify --shape 2,2 --method unweighted K2 9^9^9^9", "^"),
        ("verify --shape 2,2 --method unweighted K2 1 --where S", "NAME=VALUE"),
        ('anova absent.csv "y ~ a"', "absent.csv"),
        ('anova pigs.csv "gain ~ sirre"', "Did you mean 'sire'"),
        (f"{PIGS} --method reml", "nonortho components"),
        (f"{PIGS} --total gain", "--count"),
        (f"{PIGS} --contrast ration=1,x", "needs a number"),
        (f"{PIGS} --adjust holm", "goes with --pairwise"),
        ("anova", "Missing argument"),
        (f"{PIGS} --plot-means m.png", "--lsmeans"),
        (f"{PIGS} --plot-residuals r.doc", ".png"),
        (f"{PIGS} --output absent/out.txt", "folder"),
        (f"{PIGS} --output .", "folder"),
        ('blocks "1 1; 1 1" --kuiper', "--response"),
        ('compare "2 3" --sigma2 A=1,A=2', "twice"),
        ('compare "2 3" --sigma2 A=5..1,Residual=1', "upward"),
        ('power "2 3" --sigma2 A=nan,Residual=1 --source A', "needs a number"),
        ('plan "2 3" --sigma2 A=1/0,Residual=1 --add 1', "needs a number"),
        ("nothing", "No such command"),
    ],
)
def test_bad_input_is_explained(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err


def test_an_error_does_not_act_on_the_terminal(run):
    assert "[red]\\x1b[2J" in run('anova "[red]\x1b[2J.csv" "y ~ a"').err


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_each_help_has_an_example(run, command):
    status, out, _ = run(f"{command} --help")
    assert status == 0 and re.search(rf"Examples?:\s+nonortho {command}", re.sub(r"\x1b\[[\d;]*m", "", out))


def test_version(run):
    assert run("--version")[:2] == (0, f"nonortho {nonortho.__version__}\n")


def test_help_imports_nothing_slow():
    finished = process("--help", options=["-X", "importtime"])
    assert finished.returncode == 0 and b"typer" in finished.stderr
    assert not re.search(rb"\| +(sympy|scipy|numpy|pandas)\n", finished.stderr)


def test_output_goes_to_a_file_in_the_format_of_its_ending(run, tmp_path):
    file, link = tmp_path / "out.tex", tmp_path / "link.tex"
    file.touch(0o600)
    link.symlink_to(file)
    assert run(f"{PIGS} --output {link}") == (0, "", "")
    assert file.read_text("utf-8").startswith(r"\documentclass")
    assert file.stat().st_mode & 0o777 == 0o600 and sorted(tmp_path.iterdir()) == [link, file]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device"), MemoryError()])
def test_a_failed_run_leaves_files_as_they_were(run, tmp_path, monkeypatch, failure):
    files = [tmp_path / "out.txt", tmp_path / "plot.svg"]
    for file in files:
        file.write_text("old")
    write = type(tmp_path).write_bytes

    def write_the_plot_and_fail(path, content):
        write(path, content[:5] if content.startswith(b"Exp") else content)
        if content.startswith(b"Exp"):
            raise failure

    monkeypatch.setattr(type(tmp_path), "write_bytes", write_the_plot_and_fail)
    status, _, err = run(f'ems "1 2; 3 4" --output {files[0]} --plot {files[1]}')
    assert status == (130 if isinstance(failure, KeyboardInterrupt) else 2) and "Traceback" not in err
    assert {file: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(files, "old")


def test_the_input_is_never_overwritten(run, tmp_path):
    file = tmp_path / "counts.csv"
    file.write_text("1,2\n3,4\n")
    assert "is the input" in run(f"ems {file} --output {file}").err
    assert file.read_text() == "1,2\n3,4\n"


def test_plots_without_matplotlib_say_what_to_install(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run(f"{PIGS} --plot-components {tmp_path / 'c.png'}").err


def test_the_plots_of_anova(run, tmp_path):
    flags = f"--plot-means {tmp_path}/m.svg --plot-components {tmp_path}/c.svg --plot-residuals {tmp_path}/r.svg"
    assert run(f"{PIGS} --lsmeans ration {flags}").status == 0
    assert [b"<svg" in file.read_bytes() for file in tmp_path.iterdir()] == [True] * 3


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    finished = process("--version", stdout=writer)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (0, b"")


def test_a_terminal_without_unicode_gets_it_spelt_out():
    finished = process("ems", "--shape", "3,3", "--empty", "1,1", "--method", "unweighted", PYTHONIOENCODING="ascii")
    assert "K1 = (7*Sigma1 + 4*Sigma2 + 12*Sigma3)/48" in finished.stdout.decode("ascii")
    assert b"sigma^2_AB" in finished.stdout


def test_a_shadowing_script_is_named(tmp_path):
    (tmp_path / "derive.py").touch()
    finished = process("--help", cwd=tmp_path, PYTHONPATH=str(ROOT))
    assert finished.returncode == 2
    assert b"derive.py shadows" in finished.stderr and b"Traceback" not in finished.stderr
