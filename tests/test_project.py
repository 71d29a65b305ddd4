"""The promises that the docs make about the project itself."""

import ast
import re
from pathlib import Path

import pytest

import radialopt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = {"cases": 0, "validation": 1, "models": 2, "heuristics": 2, "proving": 3, "solving": 4, "studies": 5, "cli": 6}


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "docs"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_public_api_is_what_the_docs_name():
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs" / "api.md").read_text(encoding="utf-8").split("\n## ")[1], re.MULTILINE
    )
    assert sorted(name for row in rows for name in re.findall(r"`(\w+)", row)) == radialopt.__all__
    assert all(callable(getattr(radialopt, name)) for name in radialopt.__all__)


def test_type_checkers_see_the_whole_api():
    tree = ast.parse((ROOT / "radialopt" / "__init__.py").read_text(encoding="utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    assert sorted(alias.name for node in block.body for alias in node.names) == radialopt.__all__


def test_imports_run_one_way():
    backward = []
    for path in (ROOT / "radialopt").rglob("*.py"):
        home = path.relative_to(ROOT).with_suffix("").parts[1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("radialopt.") and home in LAYERS:
                target = node.module.split(".")[1]
                if target != home and LAYERS[target] >= LAYERS[home]:
                    backward.append(f"{path.name} imports {node.module}")
    assert backward == []
