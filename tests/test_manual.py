"""The README's and the manual's examples print what they show, and cover the public names."""

import re

import pytest

import longvol as lv
from scripts.outputs import EXAMPLE, PAGES, ROOT, run_examples

WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?")


def words_and_numbers(text):
    return NUMBER.sub(" # ", text).split(), [float(each) for each in NUMBER.findall(text)]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page):
    text = page.read_text("utf-8")
    printed = run_examples(text)
    assert any(printed)
    for example, output in zip(EXAMPLE.finditer(text), printed, strict=True):
        if example["output"] is not None:
            words, numbers = words_and_numbers(example["output"])
            # Other processors round differently, and a flat optimum magnifies that.
            assert words_and_numbers(output) == (words, pytest.approx(numbers, rel=0.03, abs=0.02))


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = set(re.findall(r"^::: longvol\.(?:\w+\.)*(\w+)$", reference, re.M))
    assert set(lv.__all__) <= listed
    assert all(getattr(lv, name).__doc__ for name in lv.__all__)
