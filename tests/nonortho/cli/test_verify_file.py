"""`nonortho verify FILE` names the lines of the file, and exits as a test would."""

import pytest

THESIS = r"""Let $n_0 = (N - \sum_i n_i^2/N)/(a-1)$, and take $a = 3$.

\begin{align}
y_{ij} &= \mu + \alpha_i + e_{ij} % skip
\\
E(MS_A) &= \sigma_e^2 + n_0\sigma_A^2 \\
  &= LAST
\end{align}
"""
NOTES = "# Notes\n\nSome prose, where a = 3 is an example.\n\n```\nE(MSE) = LAST\n```\n"


@pytest.mark.parametrize(
    ("name", "text", "last", "status", "told"),
    [
        ("a.tex", THESIS, r"n_0\sigma_A^2 + \sigma_e^2", 0, ""),
        ("a.tex", THESIS, r"\sigma_e^2", 1, "a.tex:7: this line is wrong"),
        ("a.tex", THESIS, r"\sqrt{N}", 2, r"a.tex:7: \sqrt is not read"),
        ("a.md", NOTES, "2 σ²_e", 1, "a.md:6: this line is wrong"),
    ],
    ids=["right", "wrong", "unread", "markdown"],
)
def test_a_file_is_checked(run, tmp_path, monkeypatch, name, text, last, status, told):
    (tmp_path / name).write_text(text.replace("LAST", last), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    found, _, err = run(f"verify --structure A {name}")
    assert found == status and told in err and bool(told) == bool(err)
