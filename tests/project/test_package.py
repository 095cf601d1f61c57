import subprocess
import sys


def test_a_users_own_module_that_shadows_ours_is_named(tmp_path):
    (tmp_path / "numeric.py").write_text("")
    done = subprocess.run([sys.executable, "-c", "import nonortho"], cwd=tmp_path, capture_output=True, text=True)
    assert "numeric.py shadows nonortho's own package 'numeric'" in done.stderr


def test_an_analysis_of_data_loads_no_slow_library():
    script = (
        "import sys, nonortho as no;"
        "print(no.anova({'a': [1, 1, 2, 2, 2], 'y': [1, 2, 4, 3, 5]}, 'y ~ (1|a)').p['a']);"
        "print(sorted({'sympy', 'pandas', 'matplotlib', 'scipy.stats'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1] == "[]"


def test_every_kind_of_result_can_be_named():
    import nonortho as no
    from derive.display.result import Result

    public = tuple(kind for name in no.__all__ if isinstance(kind := getattr(no, name), type))

    def leaves(kind):
        return [leaf for subclass in kind.__subclasses__() for leaf in leaves(subclass)] or [kind]

    ours = [kind for kind in leaves(Result) if kind.__module__.startswith(("derive", "numeric"))]
    assert len(ours) > 15 and [kind for kind in ours if not issubclass(kind, public)] == []
