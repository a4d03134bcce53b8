import os
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from safebayes_book.experiments import __main__ as command
from safebayes_book.experiments import regression_recovery, runner


def toy(calls, stop_at=None, error=KeyboardInterrupt, count=4):
    def compute(replicate):
        if replicate == stop_at:
            raise error("stopped")
        calls.append(replicate)
        tables = {"toy": pd.DataFrame({"value": np.random.default_rng(replicate).normal(size=2)})}
        return tables | ({"toy_extra": pd.DataFrame({"note": ["first"]})} if replicate == 0 else {})

    return runner.Experiment("toy", compute, [{"replicate": r} for r in range(count)])


@pytest.fixture
def uninterrupted(tmp_path):
    runner.run(toy([]), tmp_path / "reference", "code")
    return (tmp_path / "reference/toy.csv").read_bytes()


def test_tables_are_stacked_under_their_pieces_arguments(tmp_path, capsys):
    runner.run(toy([]), tmp_path, "code")
    table = pd.read_csv(tmp_path / "toy.csv")
    assert list(table) == ["replicate", "value"]
    assert table.replicate.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    np.testing.assert_allclose(table.value[6:], np.random.default_rng(3).normal(size=2), rtol=1e-5)
    assert (tmp_path / "toy_extra.csv").read_text() == "replicate,note\n0,first\n"
    assert "4/4" in capsys.readouterr().err


def test_an_interrupted_run_keeps_the_old_table_and_resumes(tmp_path, uninterrupted):
    (tmp_path / "toy.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        runner.run(toy([], stop_at=2), tmp_path, "code")
    assert (tmp_path / "toy.csv").read_text() == "old"
    runner.run(toy(calls := []), tmp_path, "code")
    assert calls == [2, 3]
    assert (tmp_path / "toy.csv").read_bytes() == uninterrupted


KILLED_WHILE_SAVING = """
import os, signal, sys
from pathlib import Path
sys.path.insert(0, sys.argv[1])
from test_runner import runner, toy
calls = []
os.fsync = lambda _: len(calls) == 3 and os.kill(os.getpid(), signal.SIGKILL)
runner.run(toy(calls), Path(sys.argv[2]), "code")
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="This system has no SIGKILL.")
def test_a_piece_killed_while_being_saved_is_computed_again(tmp_path, uninterrupted):
    arguments = [sys.executable, "-c", KILLED_WHILE_SAVING, Path(__file__).parent, tmp_path]
    assert subprocess.run(arguments, capture_output=True).returncode == -signal.SIGKILL
    assert not (tmp_path / "toy.csv").exists()
    runner.run(toy(calls := []), tmp_path, "code")
    assert calls == [2, 3]
    assert (tmp_path / "toy.csv").read_bytes() == uninterrupted


def test_a_failed_write_leaves_the_old_table_and_no_draft(tmp_path, monkeypatch, uninterrupted):
    def disk_full(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        runner.run(toy([], count=2), tmp_path / "reference", "code")
    assert (tmp_path / "reference/toy.csv").read_bytes() == uninterrupted
    assert not list(tmp_path.rglob("*.tmp"))


@pytest.mark.parametrize(
    ("code", "fresh", "expected"),
    [("code", False, []), ("code", True, [0, 1, 2, 3]), ("other code", False, [0, 1, 2, 3])],
)
def test_pieces_are_reused_only_by_the_same_code(tmp_path, capsys, code, fresh, expected):
    runner.run(toy([]), tmp_path, "code")
    runner.run(toy(calls := []), tmp_path, code, fresh=fresh)
    assert calls == expected
    assert ("the code has changed" in capsys.readouterr().err) == (code != "code")


def test_the_fingerprint_follows_the_code_and_the_libraries(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/sampler.py").write_text("shape = 1")
    before = runner.fingerprint([tmp_path])
    (tmp_path / "notes.txt").write_text("not code")
    assert runner.fingerprint([tmp_path]) == before
    (tmp_path / "inner/sampler.py").write_text("shape = 2")
    edited = runner.fingerprint([tmp_path])
    monkeypatch.setattr(runner, "version", lambda _: "0")
    assert len({before, edited, runner.fingerprint([tmp_path])}) == 3


def test_two_workers_write_the_same_table(tmp_path, uninterrupted):
    runner.run(toy([]), tmp_path, "code", n_jobs=2)
    assert (tmp_path / "toy.csv").read_bytes() == uninterrupted


@pytest.mark.parametrize(
    ("error", "status", "message", "goes_on"),
    [(FileNotFoundError, 1, "not regenerated", True), (KeyboardInterrupt, 130, "resume", False)],
)
def test_the_command_says_why_it_stopped(
    tmp_path, monkeypatch, capsys, error, status, message, goes_on
):
    monkeypatch.setattr("safebayes_book.experiments.real_data.EXPERIMENT", toy([], 1, error))
    monkeypatch.setattr("safebayes_book.experiments.classification.EXPERIMENT", toy([]))
    options = ["--jobs", "1", "--results", str(tmp_path)]
    assert command.main(["real_data", "classification", *options]) == status
    assert message in capsys.readouterr().err
    assert (tmp_path / "toy.csv").exists() == goes_on


@pytest.mark.parametrize(
    ("arguments", "message"), [(["figure3"], "regression_risk"), (["--jobs", "0"], "not be 0")]
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        command.main([*arguments, "--results", str(tmp_path)])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_replicates_on_a_dask_cluster_give_the_same_table(tmp_path):
    pieces = [{"prior": "lasso", "order": 12, "eta": 1.0, "replicate": r} for r in range(2)]
    experiment = runner.Experiment("regression_recovery", regression_recovery.compute, pieces)
    runner.run(experiment, tmp_path / "here", "code")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config("dask"):
            runner.run(experiment, tmp_path / "there", "code", n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    here, there = (tmp_path / place / "regression_recovery.csv" for place in ("here", "there"))
    assert here.read_bytes() == there.read_bytes()
