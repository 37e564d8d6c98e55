"""What the package asks of other packages."""

import ast
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def private_imports(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [x for x in names if not x.startswith("cubesar.") and re.search(r"(^|\.)_[^_]", x)]


def test_nothing_private_is_imported_from_another_package():
    assert len(private_imports("import a._b, a.b; from a._b import c; from a import _b")) == 3
    files = list(ROOT.glob("cubesar/**/*.py"))
    assert files
    assert [(x.name, name) for x in files for name in private_imports(x.read_bytes())] == []


def test_every_dependency_has_a_lower_bound_for_ci_to_install():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    required = project["dependencies"] + project["optional-dependencies"]["all"]
    assert [x for x in required if not re.fullmatch(r"[^<>=]+>=[\d.]+", x)] == []


@pytest.mark.parametrize(
    ("target", "extras"), [("demo", "all"), ("notebooks", "all"), ("test", "all,dev")]
)
def test_only_development_installs_its_tools(target, extras, tmp_path):
    command = ["make", "--dry-run", target, f"VENV={tmp_path}"]
    steps = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert re.findall(r'"\.\[(.*)\]"', steps) == [extras]
