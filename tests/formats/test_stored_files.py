"""Synthetic files as each format version wrote them. Never regenerate them: later releases must open them whole."""

import json
from pathlib import Path

import pytest

import radialopt

VERSIONS = sorted((Path(__file__).parents[1] / "stored").iterdir())


def holds(loaded, stored):
    """Whether nothing stored was lost; a later release may add keys."""
    if isinstance(stored, dict):
        return all(holds(loaded[key], value) for key, value in stored.items() if key != "format_version")
    if isinstance(stored, list):
        return len(loaded) == len(stored) and all(map(holds, loaded, stored))
    return loaded == stored


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_files_open_whole_and_mean_the_same(folder):
    for name in ("result.json", "front.json"):
        loaded = radialopt.load_result(folder / name)
        assert holds(loaded.model_dump(mode="json"), json.loads((folder / name).read_text()))
    stored = radialopt.load_result(folder / "result.json")
    for name in ("result.json", "plan.json"):
        again = radialopt.evaluate(folder / "case", folder / name)
        assert again.plan == stored.plan
        assert dict(again.costs) == pytest.approx(dict(stored.costs), rel=1e-7)
