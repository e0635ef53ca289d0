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
