"""Run docs/tutorial.md as its reader would. As a program, this puts the fresh output and pictures into the docs.

A block whose fence has `file=NAME` is saved under that name. In a `console` block, a line after `$ ` is run, and the
rest is what it printed. Only a command that ends in `# refused` may fail, and must.
"""

import io
import re
import shlex
import shutil
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from radialopt.cli import main

PAGE = Path(__file__).parent.parent / "docs" / "tutorial.md"
_BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)


def pictures(page: str) -> list[str]:
    """The names of the files that the page shows."""
    return re.findall(r"!\[[^\]]*\]\(images/([^)]+)\)", page)


def rerun(page: str, folder: Path) -> str:
    """The page with what its commands print now, when they are run in `folder`."""
    with chdir(folder):
        return _BLOCK.sub(_rerun_block, page)


def _rerun_block(block: re.Match[str]) -> str:
    language, file, text = block.groups()
    if file:
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text(text, encoding="utf-8")
    if language != "console":
        return block[0]
    commands = re.findall(r"^\$ (radialopt .*)", text, re.MULTILINE)
    return "```console\n" + "".join(f"$ {command}\n{_output(command)}" for command in commands) + "```"


def _output(command: str) -> str:
    printed, is_refused = io.StringIO(), command.endswith("# refused")
    with redirect_stdout(printed), redirect_stderr(printed if is_refused else io.StringIO()):
        status = main(shlex.split(command, comments=True)[1:])
    if status != (2 if is_refused else 0):
        raise RuntimeError(f"{command} ended with status {status}")
    return printed.getvalue()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fresh = rerun(PAGE.read_text(encoding="utf-8"), Path(scratch))
        for name in pictures(fresh):
            shutil.copyfile(Path(scratch) / name, PAGE.parent / "images" / name)
    PAGE.write_text(fresh, encoding="utf-8")
