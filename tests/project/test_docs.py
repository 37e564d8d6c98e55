import re
import shlex
from pathlib import Path

import pytest

import cubesar
from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings_text import as_toml
from cubesar._cubes.variables import RESULT
from cubesar._view.accessor import SarAccessor
from tests.support.helpers import cli

DOCS = Path(__file__).parents[2] / "docs"
README = DOCS.parent / "README.md"


def test_the_settings_page_is_current():
    assert as_toml(method_settings("hiraps", None)) in (DOCS / "settings.md").read_text("utf-8")


def test_every_result_variable_is_documented():
    text = (DOCS / "results.md").read_text("utf-8")
    assert [name for name in RESULT if not re.search(rf"`{name}\b", text)] == []


def test_the_api_page_names_all_that_is_public():
    text = (DOCS / "api.md").read_text("utf-8")
    methods = [name for name in vars(SarAccessor) if not name.startswith("_")]
    assert [x for x in (*cubesar.__all__, *methods) if not re.search(rf"`{x}\b", text)] == []


def test_links_lead_somewhere():
    for page in (*DOCS.parent.glob("*.md"), *DOCS.glob("*.md")):
        for file, heading in re.findall(r"]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / (file or page.name)
            assert target.exists(), (page.name, file)
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert heading in [re.sub(r"[^\w-]", "", x.replace(" ", "-")) for x in titles]
    listed = re.findall(r"\(docs/(\w+\.md)\)", README.read_text("utf-8"))
    assert set(listed) == {page.name for page in DOCS.glob("*.md")}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize("page", sorted(p.name for p in DOCS.glob("*.md") if blocks(p, "python")))
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(DOCS / page, "python")), {})


def test_the_manuals_commands_have_the_flags_that_they_use():
    used = [x[1:] for page in DOCS.glob("*.md") for x in commands(page) if x[:1] == ["cubesar"]]
    assert len(used) > 6
    assert [words for words in used if cli(*words, "--help").returncode] == []
    assert cli("run", "--no-such-flag", "--help").returncode


def test_the_readme_runs_as_it_stands(tmp_path, monkeypatch):
    """`.ci/run` itself covers its make and pip."""
    monkeypatch.chdir(tmp_path)
    done = [cli(*words[1:]) for words in commands(README) if words[0] == "cubesar"]
    assert [x.stderr for x in done if x.returncode] == []
    exec("\n".join(blocks(README, "python")), {})
    result, truth = (cubesar.open(f"cubesar-demo/{x}.zarr") for x in ("result", "stack_truth"))
    assert f"screens {cubesar.score(result, truth)['aps']:.2f} rad" in done[0].stdout
    for name in ("demo.png", "report.html"):
        assert Path("cubesar-demo", name).stat().st_size > 100_000
