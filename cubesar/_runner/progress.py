"""Progress bars. On a cluster they show only the time, and its dashboard shows the tasks."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask.callbacks import Callback
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextmanager
def progress(label: str) -> Iterator[None]:
    """Show one bar for the work inside. In a log, that is one line when the work is done."""
    console, start = Console(stderr=True), time.perf_counter()
    columns = TextColumn(f"{label:<14}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task, largest = bar.add_task(label, total=None), 0

        def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            nonlocal largest
            total = sum(len(state[part]) for part in ("ready", "waiting", "running", "finished"))
            # Small computations around the main one must not restart the bar.
            if total >= largest:
                largest = total
                bar.update(task, total=total, completed=len(state["finished"]))

        with Callback(posttask=advance):
            yield
        bar.update(task, total=1, completed=1)
    if not console.is_terminal:
        say(label, f"done in {time.perf_counter() - start:.1f} s")


def say(label: str, text: str) -> None:
    """One line about a stage."""
    print(f"{label:<14}{text}", file=sys.stderr, flush=True)
