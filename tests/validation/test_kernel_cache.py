"""Kernels on disk, with a copy of the package that each test may change."""

import ast
import os
import shutil
import subprocess
import sys

import pytest

from radialopt.validation.kernel_cache import PACKAGE, WITHOUT_KERNELS

CALLEE = """
from typing import NamedTuple
from radialopt.validation.jit import kernel

class Load(NamedTuple):
    kw: float

@kernel
def drawn(load):
    return 1 * load[0]
"""
CALLER = """
from radialopt.validation import callee
from radialopt.validation.callee import drawn
from radialopt.validation.jit import kernel

@kernel
def total(load):
    return drawn(load) + 1

def run(kind=float):
    (row,) = (each for each in vars(callee).values() if isinstance(each, type) and issubclass(each, tuple))
    print(total(row(kind(2.5))), len(total.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "radialopt", ignore=shutil.ignore_patterns("__pycache__", "data"))
    (tmp_path / "radialopt/validation/callee.py").write_text(CALLEE)
    (tmp_path / "radialopt/validation/caller.py").write_text(CALLER)
    return tmp_path / "radialopt"


def started(package, kind="float"):
    script = f"import numpy; from radialopt.validation.caller import run; run({kind})"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-B", "-c", script], cwd=package.parent, env=environment, **output)


def answer_and_hits(package, kind="float"):
    return started(package, kind).communicate()[0].split()


def test_a_change_in_a_called_kernel_or_its_types_takes_effect_and_clears_the_old(package):
    left_by_numba = package / "validation/__pycache__/sweep.sweep-12.py311.nbi"
    left_by_numba.parent.mkdir()
    left_by_numba.touch()
    assert answer_and_hits(package) == ["3.5", "0"]
    assert answer_and_hits(package) == ["3.5", "1"]
    (package / "validation/callee.py").write_text(CALLEE.replace("1 *", "2 *").replace("Load", "Demand"))
    assert answer_and_hits(package) == ["6.0", "0"]
    assert len(list(package.glob("__pycache__/kernels/*"))) == 1
    assert not left_by_numba.exists()


def test_a_file_that_is_empty_or_cannot_be_written_is_a_miss(package):
    answer_and_hits(package)
    inner, outer = sorted(package.rglob("*.nbc"))
    outer.write_bytes(b"")
    inner.unlink()
    inner.mkdir()  # which not even root can replace by a file
    assert answer_and_hits(package) == ["3.5", "0"]
    assert answer_and_hits(package) == ["3.5", "1"]
    assert list(package.rglob("*.draft")) == []


def test_processes_that_share_a_cold_cache_each_keep_their_own_version(package):
    answers = {"float": "3.5", "int": "3", "complex": "(3.5+0j)"}
    for process in [started(package, kind) for kind in answers]:
        process.communicate()
    assert [answer_and_hits(package, kind) for kind in answers] == [[each, "1"] for each in answers.values()]


def test_the_parts_that_the_key_leaves_out_reach_no_kernel():
    """Of those, only `formats` lies below a kernel's layer, and kernels read its names nowhere."""
    found = []
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
        kernels = [each for each in functions if any("kernel" in ast.unparse(mark) for mark in each.decorator_list)]
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("radialopt.")]
        unkeyed = {name.name for each in imports if each.module.split(".")[1] in WITHOUT_KERNELS for name in each.names}
        for kernel in kernels:
            names = {node.id for node in ast.walk(kernel) if isinstance(node, ast.Name)}
            if path.relative_to(PACKAGE).parts[0] in WITHOUT_KERNELS or names & unkeyed:
                found.append(kernel.name)
    assert found == []
