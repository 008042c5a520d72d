"""What a sweep costs beyond its solves, what a second core gains, and whether its memory stays flat."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import Row

import fvsmp as fv
from fvsmp.files.cases.reading import read_case
from fvsmp.studies.pool import cores

LIGHT = """
[parameters]
repair_time = 8

[model]
initial = "working"
down = ["repair"]
transitions = [
  { from = "working", to = "repair", after = "weibull(shape=2, mean=886)" },
  { from = "repair", to = "working", after = "lognormal(mean=repair_time, cv=0.5)" },
]

[[measures]]
name = "unavailability"
t = [500, 1000, 3000]

[[measures]]
name = "mttf"
"""

HEAVY = (
    LIGHT
    + """
[solve]
scheme = "upwind"
steps = 60000
"""
)

PEAK_MEMORY = """
import resource, sys
import numpy as np
import fvsmp as fv
fv.sweep(sys.argv[1], {"repair_time": np.linspace(4, 12, int(sys.argv[2]))}, sys.argv[3], workers=1)
try:  # on Linux, ru_maxrss starts from the peak of the parent
    print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024)
except OSError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def measure() -> list[Row]:
    """Rows of (work, measured, target, met)."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        light, heavy = folder / "light.toml", folder / "heavy.toml"
        light.write_text(LIGHT)
        heavy.write_text(HEAVY)
        return [overhead(light), speed_up(heavy), memory(light)]


def seconds(work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def swept(case: Path, points: int, **options) -> None:
    done = fv.sweep(case, {"repair_time": np.linspace(4, 12, points)}, case.parent, **options)
    if done.failures:
        raise RuntimeError(next(iter(done.failures.values())).message)


def bare_solves(repair_times) -> None:
    """They build the model of `LIGHT` in Python, with no case file and no output."""
    for repair_time in repair_times:
        wear = fv.Transition("working", "repair", fv.weibull(shape=2, mean=886))
        repair = fv.Transition("repair", "working", fv.lognormal(mean=repair_time, cv=0.5))
        solution = fv.solve(fv.Model([wear, repair], initial="working", down=["repair"]), horizon=3000)
        solution.unavailability([500, 1000, 3000])
        solution.mttf()


def overhead(case: Path, points: int = 1000) -> Row:
    swept(case, 2, workers=1)
    times = np.linspace(4, 12, points)
    pairs = [
        (seconds(lambda: bare_solves(times)), seconds(lambda: swept(case, points, workers=1)))
        for _ in range(3)
    ]
    alone, whole = np.min(pairs, axis=0)
    measured = f"{whole / alone:.2f} times ({whole:.2f} s against {alone:.2f} s)"
    work = f"sweep of {points:,} points on one core, against its bare solves"
    return work, measured, "at most 1.5 times", bool(whole <= 1.5 * alone)


def speed_up(case: Path, about: float = 20.0) -> Row:
    """The second process is started within the time. There are points for `about` seconds on one core."""
    work, target = "sweep of heavy cases on two cores, against one", "at least 1.6 times faster"
    if cores() < 2:
        return work, "this machine has one core", target, False
    solve = read_case(case).case().run
    solve()
    points = max(8, round(about / seconds(solve)))
    one, two = (seconds(lambda n=n: swept(case, points, workers=n)) for n in (1, 2))
    return (
        work,
        f"{one / two:.2f} times ({points} points: {two:.1f} s against {one:.1f} s)",
        target,
        one >= 1.6 * two,
    )


def memory(case: Path) -> Row:
    def peak(points: int) -> float:
        command = [sys.executable, "-c", PEAK_MEMORY, str(case), str(points), str(case.parent)]
        return int(subprocess.run(command, capture_output=True, check=True).stdout) / 1e6

    small, large = peak(1000), peak(10_000)
    measured = f"{large:.0f} MB against {small:.0f} MB"
    return (
        "peak memory of a sweep of 10,000 points, against 1,000",
        measured,
        "within 5%",
        large <= 1.05 * small,
    )
