import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from qptd.compiled.cache import source_digest
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import ROOT, chi_of, link_table, qptd, write_lines


@pytest.mark.parametrize(
    ("module", "is_compiled"),
    [("tracking/tuning.py", True), ("protocol/counts.py", True), ("tracking/bank.py", True), ("cli/fit.py", False)],
)
def test_the_cache_is_named_after_all_that_is_compiled_in(tmp_path, module, is_compiled):
    package = shutil.copytree(ROOT / "qptd", tmp_path / "qptd", ignore=shutil.ignore_patterns("__pycache__"))
    before = source_digest(package)
    (package / module).write_text((package / module).read_text() + "CHANGED = 1\n")
    assert (source_digest(package) != before) == is_compiled


def test_kernels_give_the_same_as_plain_python(tmp_path, config):
    link = SimulatedLink(SCENARIOS["flawed"], link="a", detections=1e4)
    recording = write_lines(tmp_path / "flawed.jsonl", [link.step(before=np.eye(2)) for _ in range(4)])
    arguments = "replay", recording, "--config", config(link_table()), "--json"
    compiled, plain = (
        json.loads(qptd(*arguments, env=os.environ | {"NUMBA_DISABLE_JIT": flag}).stdout.splitlines()[-1])
        for flag in "01"
    )
    assert chi_of(plain) == pytest.approx(chi_of(compiled), abs=1e-4)
    assert plain["pdl"]["db"] == pytest.approx(compiled["pdl"]["db"], abs=1e-3)


def test_the_rehearsal_leaves_nothing_for_a_batch_to_compile():
    script = """
import gc, numba
from qptd.stream.rehearsal import rehearse
from tests.actuators.rig import Rig
def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
    return {each.__name__ for each in kernels if each.signatures}
rehearse()
before = compiled()
Rig(after="plates").run(180)
print(len(before) > 10, compiled() - before)
"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True).stdout
        == "True set()\n"
    )
