"""Whatever stops a sweep, it says so, and what is finished is kept."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from models import one_stock
from unprivileged import read_only_folder

import bioecon
from bioecon.presentation import export
from bioecon.sweeps import workers
from bioecon.sweeps.journal import Journal

COMMAND = ("sweep", "whale", "--analysis", "bionomic", "--vary", "discount=0.1,0.2", "--workers", 1)
ROWS = [{"status": "ok", "reason": ""}]


def cheap_sweep(count=6, **options):
    return bioecon.sweep(one_stock(), {"fleets.f.cost": f"0.1:0.9:{count}"}, analysis="bionomic", **options)


def test_read_only_outputs_are_refused_first_and_a_read_only_cache_only_warns(cli, monkeypatch):
    answer, whale = cli(*COMMAND), bioecon.load("whale")
    monkeypatch.setattr("bioecon.problem.load", lambda source: whale)  # the checkout may be private to its owner
    monkeypatch.setattr("bioecon.problem.locate", lambda source: None)
    with read_only_folder() as folder:
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
        refused, warned = cli(*COMMAND, "--csv", folder / "out.csv"), cli(*COMMAND)
    assert (refused.status, refused.out, "cannot write in the folder" in refused.err) == (2, "", True)
    assert (warned.status, warned.out, warned.err[:8]) == (0, answer.out, "Warning:")


def test_a_checkpoint_stays_until_the_outputs_are_written(cli, monkeypatch, tmp_path):
    def full(result, path):
        raise bioecon.InputError(f"{path}: cannot write it: No space left on device.")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(export, "write_csv", full)
        failed = cli(*COMMAND, "--csv", "out.csv")
    assert (failed.status, "Sweep of bionomic" in failed.out, "No space" in failed.err) == (2, True, True)
    assert "Resumed: 2 points" in cli(*COMMAND, "--csv", "out.csv").out
    assert (Path("out.csv").exists(), os.listdir("bioecon")) == (True, [])


def test_identical_sweeps_can_share_a_checkpoint(tmp_path):
    quick, slow = Journal(tmp_path, "same"), Journal(tmp_path, "same")
    slow.record(0, ROWS)
    quick.record(1, ROWS)
    quick.finish()
    slow.record(2, ROWS)
    assert Journal(slow.path, "same").done == {0: ROWS, 2: ROWS}


def test_a_cached_checkpoint_with_no_header_or_damaged_lines_resumes(tmp_path):
    good = '[1, [{"status": "ok", "reason": ""}]]'
    lines = ["", good, '{"format": 1, "sweep": "same"}', "[2, []]", "[3, [4]]", "[[5], 6]", "7", "[" * 10**5]
    (tmp_path / "sweep-same.jsonl").write_text("\n".join(lines))
    assert Journal(tmp_path, "same").done == {1: ROWS}


def test_a_checkpoint_that_fails_midway_costs_no_result(tmp_path):
    path = tmp_path / "kept"

    def spoil(message):
        if path.is_file():
            path.unlink()
            path.mkdir()

    found = cheap_sweep(workers=1, checkpoint=path, progress=spoil)
    assert (found.failed, len(found.rows), "could not be written" in found.notes[0]) == (0, 6, True)


def test_a_killed_worker_is_reported_and_the_sweep_resumes(tmp_path):
    from joblib.externals.loky import reusable_executor

    def kill(message):
        if message.startswith("1 of"):
            os.kill(next(iter(reusable_executor._executor._processes)), signal.SIGTERM)  # noqa: SLF001

    with pytest.raises(bioecon.SolverError, match=r"worker was killed.*the same command resumes"):
        cheap_sweep(400, workers=2, checkpoint=tmp_path, progress=kill)
    (journal,) = tmp_path.iterdir()
    assert '"status": "ok"' in journal.read_text()


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it watches the workers start")
def test_ctrl_c_while_workers_start_prints_nothing():
    def importing(child):
        return "numpy" in Path(f"/proc/{child}/maps").read_text()

    start = "import signal; signal.signal(2, signal.default_int_handler); import bioecon.__main__"
    command = [sys.executable, "-c", start, *COMMAND[:4], "--vary", "discount=0.1:0.2:5000", "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as sweep:
        children = Path(f"/proc/{sweep.pid}/task/{sweep.pid}/children")
        while sweep.poll() is None and not any(map(importing, children.read_text().split())):
            time.sleep(0.02)
        os.killpg(sweep.pid, signal.SIGINT)
        assert (sweep.communicate(timeout=120)[1].strip(), sweep.returncode) == (b"", 130)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    sizes = {"n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(**sizes, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


def test_a_cluster_of_one_thread_does_the_work_and_its_faults_are_named(cluster, monkeypatch):
    address = cluster.scheduler_address
    assert list(workers.on_cluster([os.getpid], address)) != [os.getpid()]
    with monkeypatch.context() as patch:
        patch.setattr(bioecon, "__version__", "99")
        with pytest.raises(bioecon.InputError, match=r"has bioecon \d.*Install bioecon 99"):
            cheap_sweep(scheduler=address)
    with cluster.get_client() as client:
        client.run(exec, "import sys; sys.modules['bioecon'] = None", {})
    with pytest.raises(bioecon.InputError, match="cannot import bioecon"):
        cheap_sweep(scheduler=address)
    cluster.scale(0)
    while cluster.scheduler.workers:
        time.sleep(0.02)
    monkeypatch.setattr(workers, "_PATIENCE", 0)
    with pytest.raises(bioecon.SolverError, match="no worker"):
        cheap_sweep(scheduler=address)
