"""Times the sides of a comparison in turn, and prints each ratio beside its target."""

import time

import numpy as np
import pytest

LINES = []


@pytest.fixture
def race(benchmark):
    """race(ours=f, other=g) benchmarks `ours`, and returns each side's least time and last result.

    The other sides run between its rounds, so that all meet the same load on the machine. A pause before
    each lets the threads of the one before fall asleep.
    """

    def run(*, ours, rounds=12, pause=0.15, **others):
        times, results = {name: [] for name in others}, {}

        def run_others():
            for name, side in others.items():
                time.sleep(pause)
                start = time.perf_counter()
                results[name] = side()
                times[name].append(time.perf_counter() - start)
            time.sleep(pause)

        results["ours"] = benchmark.pedantic(ours, setup=run_others, rounds=rounds)
        least = {"ours": benchmark.stats.stats.min} | {name: min(values) for name, values in times.items()}
        benchmark.extra_info.update(least)
        return least, results

    return run


@pytest.fixture
def report(request):
    """A missed target is reported, not failed: timings depend on the machine."""

    def add(what, value, detail, least=-np.inf, most=np.inf):
        target = f"at least {least:g}" if most == np.inf else f"at most {most:g}"
        verdict = "met" if least <= value <= most else "MISSED"
        LINES.append(f"{request.node.name[5:]}: {what} {value:.3g} ({target}: {verdict}); {detail}")

    return add


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("targets")
    for line in LINES:
        terminalreporter.line(line)
