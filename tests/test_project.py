"""The promises that the docs make about the project itself."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import radialopt

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
_ORDER = [
    "version",
    "cases",
    "formats",
    "validation",
    "models heuristics",
    "proofs",
    "restoration solving",
    "reports",
    "studies",
    "cli",
]
LAYERS = {name: layer for layer, names in enumerate(_ORDER) for name in names.split()}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=name_of)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "docs"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 2


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    assert [file for file, _ in links(page) if not file.exists()] == []
    assert [(file.name, anchor) for file, anchor in links(page) if anchor and anchor not in anchors(file)] == []


def test_the_readme_or_the_index_of_the_theory_lists_every_page():
    listed = [
        index.parent / name
        for index in (ROOT / "README.md", DOCS / "theory" / "README.md")
        for name in re.findall(r"^\| \[.*?\]\((.*?)\)", prose(index), re.MULTILINE)
    ]
    assert sorted(listed) == PAGES[1:]


def test_the_guide_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in DOCS.glob("*.md")) <= 15_500


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"`([\w/]+/\w+\.py)`", prose(page))
    assert [path for path in paths if not ((ROOT / path).exists() or (ROOT / "radialopt" / path).exists())] == []


def test_every_folder_says_what_belongs_there():
    folders = sorted({path.parent for path in (ROOT / "radialopt").rglob("*.py")})
    texts = {folder: (folder / "__init__.py").read_text(encoding="utf-8") for folder in folders}
    assert [folder for folder, text in texts.items() if not ast.get_docstring(ast.parse(text))] == []


def test_the_public_api_is_what_the_docs_name():
    section = prose(DOCS / "reference.md").split("\n## Python\n")[1]
    rows = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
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


def test_no_module_imports_the_package_itself_and_none_imports_in_a_circle():
    imported = {}
    for path in (ROOT / "radialopt").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        imported[name] = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        imported[name] |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    del imported["radialopt"]
    assert [name for name, targets in imported.items() if "radialopt" in targets] == []
    # `from radialopt.cli import common` takes a module beside the importer, and nothing from its package.
    beside = {name: targets - {name.rpartition(".")[0]} for name, targets in imported.items()}
    TopologicalSorter(beside).prepare()
