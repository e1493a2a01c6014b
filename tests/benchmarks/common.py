"""What the benchmarks share. Each figure is a ratio of two things measured in the same run."""

import contextlib
import tempfile
import time
from pathlib import Path

import butlerlab as bl
from tests.support import spawn, wait_until


@contextlib.contextmanager
def served(*options):
    """A simulator in a process of its own, so that it shares no interpreter lock with what is timed."""
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "bench.toml")
        server = spawn("simulate", "--real", "--write-bench", file, *options)
        try:
            wait_until(file.exists)
            yield bl.load_bench(file), Path(scratch)
        finally:
            server.terminate()
            server.communicate()


def best_s(action, repeats=3):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def show(name, value, *, at_least=None, at_most=None, detail=""):
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f">= {at_least}" if at_least is not None else f"<= {at_most}" if at_most is not None else ""
    print(f"{'ok  ' if met else 'MISS'} {name}: {value:.3f} {target}  {detail}", flush=True)
    return met
