"""Time one job in a process of its own, so that its peak memory is its own."""

import json
import os
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cache

MOST_RUNS = 100
BUDGET_SECONDS = 4.0
CPU_SETTINGS = dict.fromkeys(["BENCHMARK_CPU", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    answers: dict[str, float]


@cache
def measure(job: str, *arguments: str) -> Measurement:
    output = subprocess.check_output([sys.executable, "-W", "ignore", __file__, job, *arguments], text=True)
    return Measurement(**json.loads(output.splitlines()[-1]))


def _run(job: str, *arguments: str) -> None:
    import jobs

    call = getattr(jobs, job)(*arguments)
    clock = time.process_time if "BENCHMARK_CPU" in os.environ else time.perf_counter
    began = time.perf_counter()
    times: list[float] = []
    # A job in R reports its own time, without R's start. The budget is for all the time that is spent.
    spent: list[float] = []
    while len(spent) <= MOST_RUNS and sum(spent[1:]) < BUDGET_SECONDS and max(spent, default=0) < 3 * BUDGET_SECONDS:
        # A program that times itself may take far longer to start than to run.
        if len(times) > 1 and time.perf_counter() - began > 5 * BUDGET_SECONDS:
            break
        start = clock()
        answers = call()
        spent.append(clock() - start)
        times.append(answers.pop("seconds", spent[-1]))
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    # Other work on the machine only ever adds time, so the best run is the steadiest figure.
    print("\n" + json.dumps({"seconds": min(times), "megabytes": megabytes, "answers": answers}))


if __name__ == "__main__":
    _run(*sys.argv[1:])
