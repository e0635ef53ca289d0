"""What cannot fit in memory is refused before the work starts."""

import numpy as np
import pytest

import widefit as wf
from widefit._engine.runtime import memory


def test_a_small_machine_refuses_with_a_remedy_that_works(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.3, (200, 500)).astype(np.int8)
    y = x[:, 0] + rng.normal(size=200)
    assert memory.capacity() > 2**28
    monkeypatch.setattr(memory, "capacity", lambda: 100_000)
    with pytest.raises(wf.TooLargeError, match=r"200 x 500.*of memory.*`sis`"):
        wf.srp(x=x, y=y)
    with pytest.raises(wf.TooLargeError, match=r"100 features on 200 rows.*Lower `size`"):
        wf.sis(x=x, y=y, size=100, tune="bic")
    assert "x1" in wf.sis(x=x, y=y, size=10, tune="bic").selected
    assert "x1" in wf.sis(x=x, y=y).selected
    monkeypatch.setattr(memory, "capacity", lambda: 1_000_000)
    with pytest.raises(wf.TooLargeError, match=r"principal components of 200 x 500.*'sis'"):
        wf.mass(x=x, y=y)
    assert "x1" in wf.mass(x=x, y=y, reduce="sis", searches=1).selected


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/slurm/job/step", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_own_cgroup_sets_the_limit(line, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456789\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.capacity.__wrapped__() == 123456789
