"""A censored Weibull fit beside surpyval, and how the cost of a log grows with its rows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from peers import FITTED_ROWS, censored_lives
from timing import Row, duration, timed
from versus import peer

import fvsmp as fv

OUTAGES_EACH = 50


def _beside_peer(count: int, results: dict) -> Row:
    work, target = f"a censored Weibull of {count:,} rows beside surpyval", "2 times faster"
    lives, failed = censored_lives(count, 1.0)

    def job(factor: float) -> list:
        (life,) = fv.fit({"time": factor * lives, "event": failed}, "weibull").laws
        return [*life.parameters.values(), *life.standard_errors.values()]

    ours, found = timed(job)
    if not results:
        return work, f"{duration(ours)}; surpyval is missing", target, None
    theirs, values = results[str(count)]
    apart = np.abs(np.array(found) / values - 1)
    measured = (
        f"{theirs / ours:.1f} times: {duration(ours)} against {duration(theirs)}; the estimates differ by "
        f"{apart[:2].max():.0e}, and the standard errors by {apart[2:].max():.0e}"
    )
    return work, measured, target, theirs >= 2 * ours


def write_log(path: Path, rows: int) -> None:
    """Shuffled outages, with dates that begin with the day."""
    rng, shape = np.random.default_rng(rows), (rows // OUTAGES_EACH, OUTAGES_EACH)
    repairs = rng.lognormal(2.5, 0.8, shape)
    ends = np.cumsum(1000 * rng.weibull(1.8, shape) + repairs, axis=1)
    window = ends[:, -1].min()
    stamps = np.datetime64("2015-01-01T00:00") + (60 * np.stack([ends - repairs, ends])).astype(int)
    texts = np.datetime_as_string(stamps.reshape(2, -1)).tolist()
    starts, ends = ([f"{t[8:10]}/{t[5:7]}/{t[:4]} {t[11:]}" for t in own] for own in texts)
    lines = [f"P-{k // OUTAGES_EACH},{starts[k]},{ends[k]}" for k in rng.permutation(rows).tolist()]
    path.write_text("\n".join(["Asset,Start,End", *lines]))
    path.with_suffix(".end").write_text(str(np.datetime64("2015-01-01T00") + int(window)) + ":00")


def _whole_command(rows: int) -> tuple[float, float]:
    """The seconds and the peak bytes of `fvsmp fit` with all its usual laws."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        write_log(log, rows)
        words = [sys.executable, "-m", "fvsmp", "fit", log.name, "--end", log.with_suffix(".end").read_text()]
        began = time.perf_counter()
        process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"fitting a log of {rows} rows failed")
        return time.perf_counter() - began, 1024 * usage.ru_maxrss


def measure(python: str) -> Iterator[Row]:
    results = peer(python, "surpyval")
    for count in FITTED_ROWS:
        yield _beside_peer(count, results)
    (small, _), (large, memory) = _whole_command(250_000), _whole_command(1_000_000)
    yield (
        "`fvsmp fit` of a log of a million rows and seven laws, against a quarter of it",
        f"{large / small:.1f} times ({duration(large)} against {duration(small)}), "
        f"{memory / 1e6:.0f} MB in all",
        "at most 4.8 times, under 2 GB",
        large <= 4.8 * small and memory < 2e9,
    )
