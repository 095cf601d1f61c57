"""Messages and notes name flags, and leave the user's own text alone."""

import pytest

import nonortho as no
from derive.base.remedies import call, on_command_line, option

RANDOM = 'pigs.csv "gain ~ (1|sire) + (1|ration) + (1|sire:ration)"'


@pytest.mark.parametrize(
    ("line", "stdin", "expected"),
    [
        ("anova - y~a", "a;y\nu;1,234\nv;987\n", "Give --decimal , for the first, or --decimal . for"),
        ("anova - y~a", "a,y\nu,1\nu,2\nv,<0.5\n", "with --missing '<0.5', or leave the line out with --skip 4."),
        ("anova - y~a", "a,y,y\nu,1,2\nv,2,3\n", "with --names a,y,y_3."),
        ("anova - y~a --count n --mean y", "a,n,y\nu,2,2\nv,2,3\n", "as --sd, or give"),
        ("anova - y~a --totals yes", "a,y\nu,1\n", "option --totals is"),
        (
            f"components {RANDOM} --method reml --weights sire=1",
            "",
            "--weights are the prior guesses of --method minque",
        ),
        ('plan "2 3" --sigma2 A=1,Residual=1', "", "--add or --drop"),
        ('ems "1 2; 3 4" "(1|sire)"', "", "option --factors"),
        ("missing --shape a,b", "", "--empty 1,1, or use --family same-row"),
        ("ems --shape 999,999", "", "--shape a,b"),
    ],
)
def test_flags_are_named(run, line, stdin, expected):
    _, out, err = run(line, stdin)
    assert expected in " ".join((out + err).split())


def test_the_users_text_stays(run):
    _, _, err = run("anova - 'y ~ a' --lsmeans 'skip=3 `skip` Family.fix'", "a,y\nu,1\nu,2\nv,3\n")
    assert "skip=3 `skip` Family.fix" in err


def test_a_remedy_is_spelt_for_whoever_reads_it():
    remedies = [option("skip", [3, 4]), option("sheet"), call("anova", "y ~ a", method="type1")]
    assert list(map(str, remedies)) == ["skip=[3, 4]", "`sheet`", "anova(data, 'y ~ a', method=\"type1\")"]
    with on_command_line({"--skip"}):
        assert list(map(str, remedies)) == ["--skip 3,4", "`sheet`", "`nonortho anova FILE 'y ~ a' --method type1`"]


def test_python_is_spoken_again_after_a_command(run):
    run("anova - y~a --totals yes", "a,y\nu,1\n")
    with pytest.raises(no.InputError, match="option `totals` is"):
        no.read("pigs.csv", totals="yes")
