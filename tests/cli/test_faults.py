import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def python(code, *words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *map(str, words)], **pipes | options)


def modules_after(*words):
    code = "import sys, longvol.cli as c; c.main(); print(*sys.modules, file=sys.stderr)"
    return set(python(code, *words).communicate()[1].split())


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"]])
def test_help_loads_nothing_heavy(words):
    loaded = modules_after(*words)
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "rich"}


def test_a_plain_fit_loads_only_what_it_needs(prices):
    loaded = modules_after("fit", prices, "--model", "FIGARCH")
    assert "numba" in loaded
    assert not loaded & {"arch", "statsmodels", "matplotlib", "scipy.stats", "joblib", "rich"}


OUTPUTS = """analyze --html, fit --csv, fit --save, fit --volatility, compare --csv,
    fit --method nuts --save-draws, breaks --csv, forecast --csv, forecast --save, backtest --csv,
    backtest --forecasts, study --out, study --csv"""


@pytest.mark.parametrize("words", [line.split() for line in OUTPUTS.split(",")], ids=" ".join)
def test_every_output_is_checked_before_the_input_is_read(run, words):
    done = run(*words, "no/such/folder", "missing.csv")
    assert done.code == 2
    assert done.err.startswith("Error: Cannot write no/such/folder")
    assert not list(Path().iterdir())


@posix
@pytest.mark.parametrize("path", [".", "prices.csv", "-", "~nobody-at-all/x", "loop", "x" * 300])
def test_a_bad_output_path_is_refused_before_the_file_is_read(run, path):
    Path("prices.csv").write_text("not even prices")
    Path("loop").symlink_to("loop")
    done = run("compare", "prices.csv", "--csv", path)
    assert done.code == 2
    assert done.err.startswith(f"Error: Cannot write {path}")


@posix
@pytest.mark.parametrize("path", ["~nobody-at-all/x", "loop"])
@pytest.mark.parametrize("command", ["fit", "forecast --load", "simulate --load", "study"])
def test_an_input_path_that_leads_nowhere_is_bad_input(run, command, path):
    Path("loop").symlink_to("loop")
    done = run(*command.split(), path)
    assert done.code == 2
    assert path in done.err


@posix
def test_a_table_sent_to_stdout_joins_the_file_behind_it(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    code = "from longvol.io.atomic import *; write_atomically('/dev/stdout', 'table'); print('.')"
    with log.open("a") as file:
        assert python(code, stdout=file).communicate()[1] == ""
    assert log.read_text() == "earlier\ntable.\n"


@pytest.mark.parametrize(
    ("fault", "code"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_fault_while_writing_loses_nothing(run, prices, monkeypatch, fault, code):
    def fail(descriptor):
        raise fault

    Path("table.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    done = run("fit", prices, "-m", "GARCH", "--csv", "table.csv")
    assert done.code == code
    assert "log-likelihood" in done.out
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"table.csv": "earlier"}


SAYING = """
import sys, time, longvol.cli, longvol.cli.commands.models
from longvol.cli.output import show

def models():
    {}

longvol.cli.commands.models.models = models
sys.exit(longvol.cli.main())
"""


@posix
def test_a_closed_pipe_is_quiet_and_the_work_is_finished(tmp_path):
    body = "sys.stdin.read(); show('x' * 10**6); open('done', 'w').close()"
    with python(SAYING.format(body), "models", stdin=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdout.close()
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
    assert (tmp_path / "done").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_behind_stdout():
    with open("/dev/full", "w") as full:
        process = python(SAYING.format("show('x')"), "models", stdout=full)
    assert process.communicate()[1] == "Error: Cannot write the output: No space left on device.\n"
    assert process.returncode == 2


@posix
@pytest.mark.parametrize("response", ["raise", "pass", "raise ImportError"])
def test_ctrl_c_ends_even_code_that_swallows_it(response):
    body = f"""while True:
        try:
            show('working'); time.sleep(60)
        except KeyboardInterrupt:
            time.sleep(0.1); {response}"""
    code = "import signal; signal.signal(2, signal.default_int_handler)" + SAYING.format(body)
    with python(code, "models") as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=30)[1], process.returncode) == (
                "Interrupted.\n",
                130,
            )
        finally:
            process.kill()
