"""After `python -m widefit compile`, no fit needs a kernel or a signature that it did not reach."""

import importlib
import os
import subprocess
import sys
import tempfile

import numba
import numpy as np

import widefit as wf

SCRIPT = """
import gc, sys, tempfile, warnings
import numba, numpy as np, scipy.sparse, widefit as wf
from bed_reader import to_bed
from numba.core.ccallback import CFunc
from widefit import __main__ as command

def compiled():
    things = gc.get_objects()
    kernels = [k for k in things if type(k) is numba.core.registry.CPUDispatcher]
    kept = [k for k in kernels if k.stats.cache_path and k.__module__.startswith("widefit")]
    callbacks = {k.__qualname__ for k in things if type(k) is CFunc}
    return callbacks | {f"{k.py_func.__qualname__}{s}" for k in kept for s in k.signatures}

command.compileall.compile_dir = lambda *arguments, **options: None
sys.argv[1:] = ["compile"]
command.main()
before = compiled()

warnings.simplefilter("ignore")
rng = np.random.default_rng(1)
x = rng.binomial(2, 0.3, (90, 130))
x.flags.writeable = False
number = x[:, :3].sum(axis=1) + rng.normal(size=90)
two, three, weights = number > 2, np.digitize(number, [1, 3]), rng.uniform(1, 2, 90)
with tempfile.TemporaryDirectory() as folder:
    to_bed(folder + "/a.bed", x.astype(np.int8))
    kinds = x, np.asfortranarray(x, np.float32), scipy.sparse.csr_array(x), folder + "/a.bed"
    for matrix in kinds:
        wf.sis(x=matrix, y=two, weights=weights).signals()
        wf.sis(x=matrix, y=three, tune="bic").summary()
        wf.rank_features(x=matrix, y=three).summary()
        wf.blend(x=matrix, y=number, size=4)
wf.cross_validate(wf.sis(x=x, y=number, tune="cv", family="huber"), 2)
wf.srp(x=x, y=number, weights=weights, splits=2)
wf.sda(x=x, y=two, splits=2)
wf.scca(x=x, y=np.column_stack([number, x[:, 5]]), splits=2)
wf.spls(x=x, y=np.column_stack([number, x[:, 5]]), splits=2)
for y in (number, three):
    wf.mass(x=x, y=y, iterations=5, searches=2).summary()
for width, order in ((6, None), (30, 2), (24, 3)):
    wf.patternsearch(x=x[:, :width] > 0, y=two, order=order).scramble_test(2)
sys.exit("\\n".join(compiled() - before) or 0)
"""


def test_nothing_compiles_after_the_command():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "The code is kept under" in done.stdout


def test_code_is_loaded_from_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    source = (
        "from widefit._engine.runtime.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    (tmp_path / "installed_kernel.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    module = importlib.import_module("installed_kernel")
    module.twice(1)

    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    twice = importlib.reload(module).twice
    assert twice(2) == 4
    assert twice.stats.cache_path is None
    assert twice.stats.cache_hits


def test_a_fit_is_the_same_with_the_compiler_off():
    data = "wf.simulate.sis(3, 'gaussian', 60, 40).data"
    call = f"wf.sis('y ~ .', {data}, size=36, alpha=0.1, tune='bic', iterate=False)"
    script = f"import widefit as wf; print(*{call}.coef)"
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=settings, capture_output=True, check=True
    )
    np.testing.assert_allclose(
        np.array(done.stdout.split(), float), eval(call, {"wf": wf}).coef, rtol=1e-6
    )
