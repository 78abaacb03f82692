"""Compiled kernels are kept on disk, and a cache that fails costs only time."""

import os
import subprocess
import sys

PROGRAM = """
from ftqlbm.common.jit import kernel

@kernel()
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def run(folder, cache):
    """The kernel's answer, and how often it came from the cache."""
    if not (script := folder / "program.py").exists():
        script.write_text(PROGRAM)
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(cache))
    done = subprocess.run(
        [sys.executable, script], env=os.environ | places, capture_output=True, text=True
    )
    assert not done.stderr
    return done.stdout.split()


def test_a_second_process_loads_the_kernel_unless_its_file_is_torn(tmp_path):
    cache = tmp_path / "cache"
    assert run(tmp_path, cache) == ["42", "0"]
    assert run(tmp_path, cache) == ["42", "1"]
    for path in cache.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(tmp_path, cache) == ["42", "0"]


def test_kernels_work_with_nowhere_to_write(tmp_path):
    # A file in a folder's place stops even the superuser, whom permissions do not.
    (tmp_path / "__pycache__").touch()
    assert run(tmp_path, tmp_path / "__pycache__" / "cache") == ["42", "0"]
