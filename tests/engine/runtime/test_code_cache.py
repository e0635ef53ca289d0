"""The cache of compiled code, across processes and in each state that a disk can leave it in."""

import os
import shutil
import subprocess
import sys

import pytest

from widefit._engine.runtime import code_cache

KERNEL = """
from own.middle import FACTOR
from widefit._engine.runtime.jit import kernel

@kernel
def scaled(x):
    return FACTOR * x
"""
CALL = "from own.loop import scaled; print(scaled(1), scaled(0.5), len(scaled.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    (package := tmp_path / "own").mkdir()
    files = {"loop": KERNEL, "middle": "from own import (\n    deep,\n)\nFACTOR = deep.FACTOR\n"}
    for name, text in (files | {"deep": "FACTOR = 2\n", "__init__": ""}).items():
        (package / f"{name}.py").write_text(text)
    folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(before="", count=1):
        command = [sys.executable, "-B", "-c", f"{before}\n{CALL}"]
        options = {"cwd": tmp_path, "env": os.environ | folders, "stdout": subprocess.PIPE}
        processes = [subprocess.Popen(command, text=True, **options) for _ in range(count)]
        return [process.communicate()[0].strip() for process in processes][-1]

    return run


def test_code_is_shared_by_racing_processes_and_never_outlives_a_constant(run, tmp_path):
    assert run(count=2).startswith("2 1.0")
    for path in tmp_path.glob("own/*.py"):
        os.utime(path, (1, 1))  # As an image's layers have them.
    assert run("import widefit; widefit.sis") == "2 1.0 2"
    (tmp_path / "own/deep.py").write_text("FACTOR = 4\n")
    assert run() == "4 2.0 0"


def test_damaged_files_are_never_run_and_are_replaced(run, tmp_path):
    run()
    first, second = sorted(tmp_path.glob("cache/widefit/*"))
    whole = first.read_bytes()
    first.write_bytes(whole[:-200] + bytes(200))
    second.write_bytes(whole)  # Sound, but of another signature.
    assert run() == "2 1.0 0"
    first.write_bytes(b"")
    assert run() == "2 1.0 1"
    assert first.stat().st_size > 0


@pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's limits and cache folder.")
def test_a_full_or_blocked_disk_stops_nothing_and_a_read_only_one_is_used(run, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert run(full) == "2 1.0 0"
    assert not list(tmp_path.glob("*/**/*.tmp"))
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("A file in the folder's place.")
    assert run() == "2 1.0 0"
    assert run(full) == "2 1.0 2"


def test_a_kernels_key_covers_the_constants_that_it_imports():
    from widefit._engine.matrix import genotype_bits

    path = code_cache.Path(genotype_bits.__file__)
    assert "simd.py" in [file.name for file in code_cache._read(path, path.parents[3])[1]]
