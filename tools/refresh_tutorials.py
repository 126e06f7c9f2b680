"""Run the tutorials, and write their output and figures into them: python tools/refresh_tutorials.py [page ...]."""

import contextlib
import doctest
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

os.environ["MPLBACKEND"] = "Agg"
FOLDER = Path(__file__).parents[1].resolve() / "docs" / "tutorials"
BLOCK = re.compile(r"^```pycon\n(.*?)^```", re.MULTILINE | re.DOTALL)
IMAGE = re.compile(r"\]\((images/[^)]+)\)")


def with_output(block, scope):
    """The statements of a block, each with what it prints."""
    lines = []
    for example in doctest.DocTestParser().get_examples(block.replace("\n\n", "\n<BLANKLINE>\n")):
        first, *rest = example.source.splitlines()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example.source, "<tutorial>", "single"), scope)
        lines += [f">>> {first}", *(f"... {line}" for line in rest), *printed.getvalue().rstrip().splitlines()]
    return "```pycon\n" + "".join(f"{line.rstrip()}\n" for line in lines) + "```"


def refresh(page):
    scope = {}
    with tempfile.TemporaryDirectory() as work:
        os.chdir(work)
        text = BLOCK.sub(lambda block: with_output(block[1], scope), page.read_text("utf-8"))
        for image in IMAGE.findall(text):
            (FOLDER / image).parent.mkdir(exist_ok=True)
            shutil.copy(Path(image).name, FOLDER / image)
        os.chdir(FOLDER)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(FOLDER.glob("*.md")):
        refresh(page)
