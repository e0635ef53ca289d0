"""The same results from one job, two jobs and a cluster; and a clean stop on Ctrl-C."""

import io
import signal
import subprocess
import sys

import joblib
import numpy as np
import psutil
import pytest
from dask.distributed import Client, LocalCluster

import widefit as wf
from widefit._engine.runtime import runner


def everything(fit, **options):
    return (
        fit.scramble_test(6, **options).null.tolist(),
        fit.stability(4, **options).frequency.to_dict(),
        wf.cross_validate(fit, folds=3, **options).predictions.to_dict(),
    )


def test_jobs_and_a_cluster_give_identical_results(table):
    halve = lambda values: values / 2  # noqa: E731, F841
    fit = wf.sis("I(y > 1) ~ . + scale(halve(pos))", table, size=4)
    serial = everything(fit, n_jobs=1)
    assert everything(fit, n_jobs=2) == serial
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert everything(fit) == serial
        assert all(client.run(lambda: "widefit._methods.sis" in sys.modules).values())
        assert fit.update().coef.equals(fit.coef)


SCRIPT = """
import widefit as wf
fit = wf.sis("y ~ .", wf.simulate.sis(n=60, p=50).data)
fit.scramble_test(20, n_jobs={jobs})
fit.scramble_test(10**6, n_jobs={jobs}, progress=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_stops_the_work_and_its_workers(jobs):
    child = subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(jobs=jobs)],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        seen = b""
        while seen.count(b"Scrambles") < 3 and child.poll() is None:
            seen += child.stderr.read1()
        workers = psutil.Process(child.pid).children(recursive=True)
        assert len(workers) >= 2 * (jobs - 1)
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=120)[1]
        left = psutil.wait_procs(workers, timeout=10)[1]
        assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)
    finally:
        child.kill()


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_shows_only_on_a_terminal(table, monkeypatch):
    fit = wf.sis("y ~ .", table)
    for stream, wait, shown in [
        (Terminal(), 0, True),
        (Terminal(), 999, False),
        (io.StringIO(), 0, False),
    ]:
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(runner, "_QUIET_SECONDS", wait)
        fit.scramble_test(3)
        assert ("Scrambles" in stream.getvalue()) == shown


def test_seeds(table):
    fresh = wf.sis("I(y > 1) ~ .", table, seed=None)
    assert fresh.seed != wf.sis("y ~ .", table, seed=None).seed
    assert wf.sis("I(y > 1) ~ .", table, seed=fresh.seed).tuning.equals(fresh.tuning)
    assert fresh.update().tuning.equals(fresh.tuning)
    one, two = (fresh.update(seed=np.random.default_rng(1)).tuning for _ in range(2))
    assert one.equals(two)
    assert not one.equals(fresh.tuning)
