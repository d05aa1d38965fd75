"""Taking and reporting measurements."""

import os
import statistics
import subprocess
import sys
import time

# A child inherits the peak memory of whoever forks it, so a small launcher goes in between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def medians(jobs, repeats, before=lambda: None):
    """Seconds for each job. They take turns, after one round that is not counted."""
    seconds = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, taken in zip(jobs, seconds, strict=True):
            before()
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in seconds]


def peak_bytes(*arguments):
    """Run Python with `arguments` as a process of its own, and give its peak resident memory."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    return int(subprocess.run(command, check=True, capture_output=True).stdout)


def evict(files):
    """Drop files from the page cache."""
    for path in files:
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def pin(cores):
    """Confine every thread of this process, and so those that they start."""
    for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
        try:
            os.sched_setaffinity(int(thread), cores)
        except ProcessLookupError:
            continue


def row(case, measured, value=None, *, most=None, least=None, unit="×"):
    """One line of the Markdown table."""
    target = verdict = ""
    if most is not None:
        target, verdict = f"≤ {most:g}{unit}", "met" if value <= most else "**missed**"
    if least is not None:
        target, verdict = f"≥ {least:.3g}{unit}", "met" if value >= least else "**missed**"
    shown = "" if value is None else f"{value:.3g}{unit}"
    print(f"| {case} | {measured} | {shown} | {target} | {verdict} |", flush=True)


def against(case, ours, theirs, **target):
    """A row for how many times as long frmap takes, or, with `least`, how many times faster."""
    ratio = theirs / ours if "least" in target else ours / theirs
    row(case, f"{ours:.2f} s against {theirs:.2f} s", ratio, **target)
