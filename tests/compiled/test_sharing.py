import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """
import json, os, sys
from qptd.compiled import KERNELS
from qptd.compiled.sharing import run_compiling
from tests.compiled import task
os.sched_getaffinity = lambda _: {0, 1}
%s
counts = []
run_compiling(task.call_both, lambda *count: counts.append(count))
loaded = sum(len(kernel.dispatcher.stats.cache_hits) for kernel in KERNELS)
print(json.dumps({"results": task.results, "counts": counts, "loaded": loaded}))
"""
COUNTS = [[0, 2], [1, 2], [2, 2]]


def run(cache, change=""):
    command, environment = [sys.executable, "-c", SCRIPT % change], os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return json.loads(subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True).stdout)


def test_workers_fill_the_cache_and_the_next_start_says_nothing(tmp_path):
    assert run(tmp_path) == {"results": [0, 2], "counts": COUNTS, "loaded": 2}
    assert run(tmp_path) == {"results": [0, 2], "counts": [], "loaded": 2}


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    ["os.sched_getaffinity = lambda _: {0}", "sys.executable = 'no-such-python'"],
    ids=["one core", "no worker starts"],
)
def test_without_workers_it_compiles_alone_and_still_counts(tmp_path, change):
    assert run(tmp_path, change) == {"results": [0, 2], "counts": COUNTS, "loaded": 0}
