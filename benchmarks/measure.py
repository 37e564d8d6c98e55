"""Timing functions, and whole processes."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits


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


def cpu_seconds() -> float:
    """Of this process, and of the children that it has waited for."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def fastest(function: Callable[[], Any], repeats: int = 4) -> tuple[float, Any]:
    """The least CPU-seconds of some calls, of which the first may compile; and the answer."""
    seconds = []
    for _ in range(repeats):
        start, answer = cpu_seconds(), function()
        seconds.append(cpu_seconds() - start)
    return min(seconds), answer


def matrix_rate() -> float:
    """The float32 flops per CPU-second of numpy's matrix product."""
    matrix = np.ones((2000, 2000), np.float32)
    with threadpool_limits(1):
        return 2 * 2000**3 / fastest(lambda: matrix @ matrix, 8)[0]


def require(as_right: bool) -> None:
    if not as_right:
        raise SystemExit("cubesar's answer is worse.")
