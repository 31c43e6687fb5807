"""Run the manual's examples, and write what they print back into its pages.

    python -m scripts.outputs [PAGE ...]

A page's `python` blocks run in order. A `text` block right after one holds what it prints.
"""

import io
import re
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.M | re.S
)
# pandas would otherwise ask the terminal, and a page would depend on where it was made.
DISPLAY = ("display.width", 100, "display.max_columns", 30)


def run_examples(text):
    """What each example of a page prints."""
    plt.switch_backend("agg")
    names, printed = {"__name__": "__main__"}, []
    with tempfile.TemporaryDirectory() as folder, chdir(folder), pd.option_context(*DISPLAY):
        try:
            for example in EXAMPLE.finditer(text):
                with redirect_stdout(io.StringIO()) as output:
                    exec(compile(example["code"], "example", "exec"), names)
                lines = output.getvalue().strip("\n").splitlines()
                printed.append("".join(f"{line.rstrip()}\n" for line in lines))
        finally:
            plt.close("all")
    return printed


def with_outputs(text):
    printed = iter(run_examples(text))

    def refreshed(example):
        output = next(printed)
        if example["output"] is None:
            return example[0]
        return f"```python\n{example['code']}```\n\n```text\n{output}```\n"

    return EXAMPLE.sub(refreshed, text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        page.write_text(with_outputs(page.read_text("utf-8")), "utf-8")
