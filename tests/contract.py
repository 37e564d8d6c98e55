"""What programs and stores rely on. `python -m tests.contract` records what is new in it."""

import enum
import hashlib
import inspect
import json
import shutil
import tempfile
import typing
import warnings
from pathlib import Path

import numpy as np
from typer.models import OptionInfo

import cubesar
from cubesar._cli.main import app
from cubesar._cubes.settings import fields
from cubesar._version import FORMAT_VERSION
from cubesar._view.accessor import SarAccessor
from tests.scenes import volcano
from tests.scenes.echoes import CENTRE, Pass, track
from tests.scenes.points import draw

KEPT = Path(__file__).parent / "kept"


def surface():
    """One line for each public name, argument, flag and setting."""
    methods = {f"sar.{k}": v for k, v in vars(SarAccessor).items() if not k.startswith("_")}
    for name, thing in ({x: getattr(cubesar, x) for x in cubesar.__all__} | methods).items():
        yield name
        parameters = inspect.signature(thing).parameters if inspect.isfunction(thing) else {}
        for position, x in enumerate(parameters.values()):
            place = position if x.kind == x.POSITIONAL_OR_KEYWORD else x.kind.description
            yield f"{name}({x.replace(annotation=x.empty)}) {place}"
    for command in (x.callback for x in app.registered_commands):
        for position, x in enumerate(inspect.signature(command).parameters.values()):
            kind, about = typing.get_args(x.annotation)
            flags = [position]
            if isinstance(about, OptionInfo):
                flags = [
                    flag for flag in (about.default, *about.param_decls) if isinstance(flag, str)
                ]
            enums = [k for k in (kind, *typing.get_args(kind)) if isinstance(k, enum.EnumType)]
            for flag in flags or [f"--{x.name.replace('_', '-')}"]:
                start = f"$ {command.__name__} {flag}"
                yield f"{start} is required" if x.default is x.empty else f"{start}={x.default}"
                yield from (f"{start} {choice}" for choices in enums for choice in choices)
    yield from (f"--set {key}" for key, _ in fields())


def digests(cube):
    """Of each variable's dimensions, type, units and values."""
    found = {}
    for name, x in cube.variables.items():
        values = (
            str(x.values.tolist()).encode()
            if x.dtype.kind in "OTU"
            else np.ascontiguousarray(x).tobytes()
        )
        found[name] = f"{x.dims} {x.attrs.get('units')} {hashlib.sha256(values).hexdigest()[:16]}"
    return found


def tiny_cubes():
    stack = draw("paper", extent=360, dates=slice(14), scr=lambda g, ratio: 30 + 0 * ratio)[0]
    raw = Pass(track(), pulses=256, samples=440).record(CENTRE).isel(pulse=slice(120, 136))
    tracks = [
        volcano.track(0, n, volcano.Y[16:26], volcano.X[16:26]).isel(pair=slice(18)) for n in (0, 3)
    ]
    return {
        "stack": stack,
        "pairs": tracks[0],
        "raw": raw,
        "focused": cubesar.focus([raw]),
        "result": cubesar.hiraps(stack),
        "sbas": cubesar.sbas(tracks[0]),
        "vector": cubesar.vector_sbas(tracks),
    }


if __name__ == "__main__":
    KEPT.mkdir(exist_ok=True)
    path = KEPT / "surface.txt"
    lines = {*surface(), *(path.read_text().splitlines() if path.exists() else ())}
    path.write_text("\n".join(sorted(lines)) + "\n")
    # A format's stores are written once, and never again.
    if not (folder := KEPT / f"format-{FORMAT_VERSION}").exists():
        with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
            for kind, cube in tiny_cubes().items():
                cubesar.save(cube, Path(scratch, kind))
                stored = cubesar.open(Path(scratch, kind))
                shutil.make_archive(folder / kind, "gztar", Path(scratch, kind))
                held = {"variables": digests(stored), "attributes": stored.attrs}
                (folder / f"{kind}.json").write_text(json.dumps(held, indent=1) + "\n")
