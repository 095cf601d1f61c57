"""Messages and notes name flags, and leave the user's own text alone."""

import pytest

from nonortho.cli.wording import for_shell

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


def test_the_users_text_stays():
    message = "No level 'skip=3' or \"`skip`\", `other` or other='2'. Left out: skip=3.\n    y ~ `skip` + Family.fix"
    assert for_shell(message, {"--skip"}) == message
