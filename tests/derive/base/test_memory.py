import subprocess
import sys

import numpy as np
import pytest

import nonortho as no
from derive.base import memory
from derive.base.progress import working


@pytest.mark.parametrize(
    ("group", "limits", "expected"),
    [
        (
            "0::/a/b",
            {"a/b/memory.max": "max", "a/memory.max": "900000000"},
            (900e6 - 1024_000, "the container's limit"),
        ),
        ("4:cpu,memory:/a", {"memory/memory.limit_in_bytes": "5000000"}, (5e6 - 1024_000, "the container's limit")),
        ("0::/", {"memory.max": "max"}, (1024e6, "this machine")),
    ],
)
def test_the_tightest_limit_is_found(group, limits, expected, tmp_path, monkeypatch):
    files = {
        "proc/self/cgroup": group,
        "proc/self/status": "VmRSS: 1000 kB",
        "proc/meminfo": "MemAvailable: 1000000 kB",
    }
    for name, text in (files | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.room() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit.")
def test_the_process_has_a_limit_of_its_own():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9));"
        "from derive.base.memory import require_memory; require_memory(2e9, 'This', 'Do less.')"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "This would take about 2.0 GB of memory, and the process's limit (ulimit) leaves" in printed


def test_running_out_all_the_same_is_a_refusal():
    with pytest.raises(no.InputError, match="Fitting took more memory"), working("Fitting"):
        np.empty(2**58, np.uint8)


@pytest.mark.parametrize(
    ("left", "method", "message"),
    [
        (1e3, "type2", "Grouping 600 rows"),
        (5e4, "type3", r'type3 on 600 cells.*method="type2"'),
        (5e4, "reml", "Fitting 3"),
    ],
)
def test_work_is_costed_before_it_starts(left, method, message, monkeypatch):
    monkeypatch.setattr(memory, "_TRIFLE", 0)
    monkeypatch.setattr(memory, "_physical", lambda: left)
    rows = np.arange(600)
    with pytest.raises(no.InputError, match=message):
        no.variance_components({"A": rows // 20, "B": rows % 20, "y": np.sin(rows)}, "y ~ (1|A) + (1|B)", method)
