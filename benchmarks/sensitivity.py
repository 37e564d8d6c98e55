"""The table of docs/constants.md: what halving and doubling each empirical constant does.

A constant is empirical if the comment above it says so. Give parts of names to try only those.
"""

import ast
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

import cubesar
from cubesar._kernels.deformation import motion
from tests.scenes.experiments import Star
from tests.scenes.points import UNFORESEEN, draw, mountains, with_drop
from tests.support.helpers import drop_share, houston_stack, measures, run, speckle

ROOT = Path(cubesar.__file__).parents[1]
REAL_DATA = Path(os.environ.get("CUBESAR_REAL_DATA", "../shared/data/real"))
SMALL, DROP_DATE = {"extent": 3000, "spacing": (15, 20)}, 30
ERRORS = ("aps", "velocity", "dem_error", "series")
# Modules that only the weighted estimators of arcs, or only the other point methods, use.
OF_ARCS, OF_IPTA = ("bayes", "noise_variances", "coherence_search"), ("second_order",)


def empirical_constants() -> Iterator[tuple[str, str]]:
    for file in sorted((ROOT / "cubesar").rglob("*.py")):
        lines, end = file.read_text().splitlines(), 0
        for node in ast.parse("\n".join(lines)).body:
            comment, end = " ".join(lines[end : node.lineno - 1]), node.end_lineno
            if isinstance(node, ast.Assign) and "empirical" in comment.lower():
                module = ".".join(file.relative_to(ROOT).with_suffix("").parts)
                yield from ((module, x.id) for x in ast.walk(node.targets[0]) if hasattr(x, "id"))


def scaled(value: float, factor: float) -> float:
    """Counts stay whole, and a share near one has its odds scaled."""
    if isinstance(value, int) and value > 1:
        return max(round(value * factor), 1)
    return factor * value / (1 + (factor - 1) * value) if 0.5 <= value < 1 else factor * value


@cache
def scenes() -> dict:
    def restless(g):
        return with_drop(DROP_DATE)(g) + UNFORESEEN["logarithmic decay"](g) * g.bump(0.2, 0.8, 500)

    return {
        "city": draw(seed=200, motion=restless, **SMALL),
        "sentinel": draw("sentinel", 201, **SMALL),
        "mountain": mountains(202, **SMALL)[:2],
    }


def of_hiraps() -> dict[str, float]:
    figures = {}
    for scene, (stack, truth) in scenes().items():
        result = run(stack)
        row = measures(result, truth)
        figures |= {f"{scene} {name}": row[name] for name in ERRORS}
        figures[f"{scene} points"] = int(result.is_ps.sum())
        figures[f"{scene} error over std"] = row["displacement_square"] ** 0.5
        if scene == "city":
            figures["share of the drop"] = drop_share(result, truth, DROP_DATE)
    result = run(houston_stack(REAL_DATA)[0].isel(azimuth=slice(150)))
    return figures | {
        "Houston points": int(result.is_ps.sum()),
        "Houston speckle": speckle(result),
        "Houston steps": int(result.step_date.count()),
    }


def of_arcs() -> dict[str, float]:
    stars = [Star(seed) for seed in range(200, 204)]
    return {"wrong arcs": sum(star.solve("bayes", "spatial")[0] for star in stars)}


def of_ipta() -> dict[str, float]:
    stack, truth = scenes()["city"]
    row = cubesar.score(cubesar.ipta(stack).compute(), truth)
    return {f"ipta {name}": row[name] for name in ERRORS}


def effect(module: str, name: str, factor: float, usual: dict) -> str:
    """The figures that change most, by over 2 %."""
    kind = module.rpartition(".")[2]
    experiment = of_arcs if kind in OF_ARCS else of_ipta if kind in OF_IPTA else of_hiraps
    if experiment not in usual:
        motion._evidence.cache_clear()
        usual[experiment] = experiment()
    value = getattr(import_module(module), name)
    with ExitStack() as patches:
        for other in [x for key, x in sys.modules.items() if key.startswith("cubesar.")]:
            if other.__name__ == module or (name[0] != "_" and vars(other).get(name) is value):
                patches.enter_context(mock.patch.object(other, name, scaled(value, factor)))
        motion._evidence.cache_clear()
        changes = {key: x / usual[experiment][key] - 1 for key, x in experiment().items()}
    largest = sorted(changes, key=lambda key: -abs(changes[key]))[:2]
    found = [f"{key} {100 * changes[key]:+.0f} %" for key in largest if abs(changes[key]) > 0.02]
    return ", ".join(found).replace(" -", " −") or "none"


def main() -> None:
    usual: dict = {}
    print("| Module | Constant | Value | Halved | Doubled |\n|---|---|---|---|---|")
    for module, name in empirical_constants():
        if not sys.argv[1:] or any(part in f"{module}.{name}" for part in sys.argv[1:]):
            half, double = (effect(module, name, factor, usual) for factor in (0.5, 2))
            value, short = getattr(import_module(module), name), module.rpartition(".")[2]
            print(f"| {short} | `{name}` | {value:g} | {half} | {double} |", flush=True)
    print({key: float(np.round(x, 4)) for figures in usual.values() for key, x in figures.items()})


if __name__ == "__main__":
    main()
