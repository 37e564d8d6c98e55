import re
from pathlib import Path

import pytest

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import as_toml
from cubesar._cubes.variables import RESULT

DOCS = Path(__file__).parents[1] / "docs"


def test_the_settings_page_is_current():
    assert as_toml(method_settings("hiraps", None)) in (DOCS / "settings.md").read_text("utf-8")


def test_every_result_variable_is_documented():
    text = (DOCS / "results.md").read_text("utf-8")
    assert [name for name in RESULT if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize(
    "page", sorted(p.name for p in DOCS.glob("*.md") if "```python" in p.read_text("utf-8"))
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)), {})
