"""The design and the results that 0.1.0 wrote. These fixtures are never written again."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import longvol as lv
from longvol.cli import main
from longvol.report.export import json_text
from longvol.workflows.study import run

FIXTURES = Path(__file__).parents[1] / "fixtures"
DESIGN = FIXTURES / "study-0.1.0.toml"


@pytest.fixture
def stored(tmp_path):
    return lambda state: Path(shutil.copy(FIXTURES / f"study-0.1.0-{state}.jsonl", tmp_path))


@pytest.fixture
def read_only(monkeypatch):
    """As for any user but root, whom modes do not stop."""

    def open_to_read(path, mode="r", *arguments, **options):
        if "a" in mode:
            raise PermissionError(13, "Permission denied")
        return opened(path, mode, *arguments, **options)

    opened = Path.open
    monkeypatch.setattr(Path, "open", open_to_read)
    monkeypatch.setattr("os.access", lambda path, right: right != os.W_OK)


def test_a_finished_study_gives_the_tables_that_it_gave_then(stored, monkeypatch):
    monkeypatch.setattr(run, "replicate", lambda *_: pytest.fail("fitted again"))
    out = stored("finished")
    before = out.read_bytes(), out.stat().st_mtime_ns
    study = lv.study(DESIGN, out=out)
    then = json.loads((FIXTURES / "study-0.1.0-tables.json").read_text())
    assert study.description == then.pop("description")
    for name, rows in then.items():
        now = pd.DataFrame(json.loads(json_text(getattr(study, name))))
        pd.testing.assert_frame_equal(now[list(rows[0])], pd.DataFrame(rows), rtol=1e-12)
    assert "15 by longvol 0.1.0" in study.notes[0]
    assert (out.read_bytes(), out.stat().st_mtime_ns) == before


def test_an_unfinished_study_resumes_and_says_which_version_made_what(stored, capsys):
    out = stored("unfinished")
    before = out.read_bytes()
    study = lv.study(DESIGN, out=out, jobs=1)
    assert out.read_bytes().startswith(before)
    added = out.read_bytes().removeprefix(before).splitlines()
    assert [json.loads(line)["version"] for line in added] == [lv.__version__] * 8
    said = f"7 by longvol 0.1.0 and 8 by longvol {lv.__version__}"
    assert said in " ".join(repr(study).split())
    assert main(["study", str(DESIGN), "--out", str(out), "--json"]) == 0
    assert said in capsys.readouterr().err


def test_a_read_only_file_opens_if_it_is_finished(stored, read_only):
    assert main(["study", str(DESIGN), "--out", str(stored("finished"))]) == 0
    with pytest.raises(lv.InputError, match="read-only"):
        lv.study(DESIGN, out=stored("unfinished"))


@pytest.mark.parametrize("kept", [0, 41, 100])
def test_a_header_that_was_cut_short_is_begun_again(stored, kept):
    out = stored("unfinished")
    out.write_bytes(out.read_bytes()[:kept])
    assert lv.study(DESIGN, out=out, jobs=1).notes == ()
    assert len([json.loads(line) for line in out.read_text().splitlines()]) == 16


@pytest.mark.parametrize("ending", [b"", b"\r\n \r\n"])
def test_a_file_that_an_editor_saved_loses_no_fit(stored, ending):
    out = stored("unfinished")
    out.write_bytes(b"\r\n".join(out.read_bytes().splitlines()) + ending)
    for _ in ("resumed", "opened"):
        assert "7 by longvol 0.1.0 and 8 by" in lv.study(DESIGN, out=out, jobs=1).notes[0]


def test_a_later_format_asks_for_an_upgrade(stored):
    out = stored("finished")
    out.write_text(out.read_text().replace("longvol study 1", "longvol study 2"))
    with pytest.raises(lv.InputError, match="Upgrade longvol"):
        lv.study(DESIGN, out=out)
