"""Timing whole processes."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Usage:
    """What a process took, and what it printed."""

    seconds: float
    cpu_seconds: float
    gigabytes: float
    output: str


def python(*arguments: object) -> Usage:
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(output)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, output)


def cubesar(*arguments: object) -> Usage:
    return python("-m", "cubesar", *arguments)
