"""Names and saved text are shown, and never obeyed."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import longvol as lv
from longvol.cli import main

NAME = "\x1b[2J\x9b<script>$x^$\u202e"
LIVE = re.compile("[\x1b\x9b\u202e]")
MODELS = {NAME: lv.model("GARCH"), "other": lv.model("GARCH", dist="normal")}


@pytest.fixture(scope="module")
def returns():
    labels = pd.Index([f"{NAME}{day:04}" for day in range(500)], name=NAME)
    return pd.Series(lv.example_returns().to_numpy()[-500:], labels, name=NAME)


def regressor(returns):
    return pd.DataFrame({NAME: np.random.default_rng(0).random(500)}, returns.index)


RESULTS = {
    "fit": lambda r: lv.fit(r, "GARCH", mean_x=regressor(r)),
    "describe": lambda r: lv.describe({NAME: r, "other": 2 * r}),
    "change_points": lv.change_points,
    "compare": lambda r: lv.compare(r, MODELS, jobs=1),
    "backtest": lambda r: lv.backtest(r, MODELS, start=400, jobs=1),
    "analyze": lambda r: lv.analyze(r, quick=True, models=["GARCH"], jobs=1),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_in_a_terminal_and_a_notebook(returns, name):
    result = RESULTS[name](returns)
    assert r"\x1b[2J" in repr(result)
    assert not LIVE.search(repr(result))
    if hasattr(result, "_repr_html_"):
        assert not LIVE.search(html := result._repr_html_())
        assert "<script>" not in html


def test_errors(returns):
    with pytest.raises(lv.InputError, match=r"at \\x1b\[2J"):
        lv.fit(returns.mask(np.arange(500) == 99), "GARCH")


def texts(value, path=()):
    """The place of each text in a document; of a list, only the first item's."""
    if isinstance(value, str):
        yield path
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield from texts(item, (*path, key))


def edited(source, path, text):
    inner = document = json.loads(source.read_text())
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = text
    (target := source.with_name("edited.json")).write_text(json.dumps(document | {"sha256": None}))
    return target


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    index = pd.date_range("2020-01-01", periods=1000, freq="h", tz="Europe/London", name="time")
    returns = pd.Series(np.random.default_rng(0).standard_t(5, 1000), index, name="hourly")
    path = tmp_path_factory.mktemp("saved") / "fit.json"
    lv.fit(returns, "GARCH", seasonal=True).save(path)
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"notes": ["A note."]}))
    return path, list(texts(document | {"notes": ["A note."]}))


def test_no_text_of_an_edited_fit_acts_on_the_terminal(saved, capsys):
    source, places = saved
    assert ("cov_type",) in places
    for place in places:
        path = edited(source, place, NAME)
        try:
            fit = lv.load(path)
            shown = repr(fit) + fit._repr_html_().replace("<script>", "\x1b")
        except lv.InputError as error:
            shown = str(error)
        main(["forecast", "--load", str(path), "--horizon", "1"])
        assert not LIVE.search(shown + "".join(capsys.readouterr())), place


def test_no_text_of_an_edited_fit_opens_a_path(saved, monkeypatch):
    def watched(file, *arguments, **options):
        opened.append(Path(str(file)).name)
        return builtin(file, *arguments, **options)

    source, places = saved
    (mine := source.with_name("mine.txt")).write_text("not a zone")
    builtin, opened, refused = open, [], set()
    monkeypatch.setattr("builtins.open", watched)
    for place in places:
        for text in (f"dateutil/{mine}", f"dateutil/:{mine}", str(mine), f"../../../../..{mine}"):
            try:
                lv.load(edited(source, place, text))
            except lv.InputError:
                refused.add(place[-1])
    assert {"clock", "zone"} <= refused
    assert "mine.txt" not in opened
