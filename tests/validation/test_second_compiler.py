"""A first run, in a process of its own with an empty cache of kernels."""

import json
import os
import subprocess
import sys

import pytest

from radialopt.validation.cores import usable_cores

pytestmark = pytest.mark.skipif(usable_cores() < 2, reason="one core compiles alone")

KERNELS = """
import time
from radialopt.validation.jit import inner_kernel, kernel

@inner_kernel
def square(x):
    return x * x

@inner_kernel
def aside(x):
    return square(x) + 1.0

@kernel
def whole(x):
    return 2 * aside(x)

def good():
    return {aside: (0.0,)}

def of_another_type():
    return {aside: (0,)}

def failing():
    raise RuntimeError("unseen")

def endless():
    time.sleep(600)
"""


def first_run(folder, script):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.mark.parametrize("examples", ["good", "of_another_type", "failing", "endless"])
def test_the_answer_does_not_rest_on_the_second_process(examples, tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS, encoding="utf-8")
    script = f"""
import kernels
from radialopt.validation import second_compiler
second_compiler._MOST_SECONDS_WAITING = {0.1 if examples == "endless" else 600}
with second_compiler.compiling_aside([kernels.aside], kernels.{examples}):
    print([kernels.whole(1.5), len(kernels.aside.stats.cache_misses)])
"""
    is_compiled_here = examples != "good"
    assert first_run(tmp_path, script) == [6.5, is_compiled_here]


def test_a_first_proof_takes_its_certificates_from_the_second_process(tmp_path):
    script = """
import radialopt
from radialopt.proofs.engines.loop.first_run import certificate_examples
from radialopt.validation import second_compiler
second_compiler._MOST_SECONDS_WAITING = 600
result = radialopt.solve("baran33")
assert (result.status, result.open) == ("optimal", ("7", "9", "14", "32", "37"))
print([[len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)] for kernel in certificate_examples()])
"""
    loaded_and_compiled = first_run(tmp_path, script)
    assert loaded_and_compiled
    assert all(counts == [1, 0] for counts in loaded_and_compiled)
