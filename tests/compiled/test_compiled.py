import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from qptd import invert, read_table
from qptd.compiled.cache import cache_directory, source_digest
from qptd.simulation import SCENARIOS, SimulatedLink
from qptd.solver.cone import directions, parameters
from tests.support import (
    LINK,
    NUMBA_CHANGED,
    ROOT,
    TABLES,
    batch,
    bridging,
    chi_of,
    driven_link,
    link_table,
    qptd,
    starting_with,
    write_lines,
)


@pytest.mark.parametrize(
    ("module", "is_compiled"),
    [("tracking/tuning.py", True), ("protocol/counts.py", True), ("tracking/bank.py", True), ("cli/fit.py", False)],
)
def test_the_cache_is_named_after_all_that_is_compiled_in(tmp_path, module, is_compiled):
    package = shutil.copytree(ROOT / "qptd", tmp_path / "qptd", ignore=shutil.ignore_patterns("__pycache__"))
    before = source_digest(package)
    (package / module).write_text((package / module).read_text() + "CHANGED = 1\n")
    assert (source_digest(package) != before) == is_compiled


@pytest.mark.parametrize("is_asked_for", [True, False], ids=["by choice", "for want of Numba"])
def test_kernels_give_the_same_as_plain_python(tmp_path, config, is_asked_for):
    link = SimulatedLink(SCENARIOS["flawed"], link="a", detections=1e4)
    recording = write_lines(tmp_path / "flawed.jsonl", [link.step(before=np.eye(2)) for _ in range(4)])
    arguments = "replay", recording, "--config", config(link_table()), "--json"
    no_numba = starting_with("import sys; sys.modules['numba'] = None", tmp_path)
    result = qptd(*arguments, env=os.environ | {"NUMBA_DISABLE_JIT": "1"} if is_asked_for else no_numba)
    assert ("runs as plain Python" in result.stderr) != is_asked_for
    compiled, plain = (json.loads(each.stdout.splitlines()[-1]) for each in (qptd(*arguments), result))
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


def own_cache(tmp_path):
    """A copy of the machine code, and an environment that uses it."""
    copy = shutil.copytree(cache_directory(), tmp_path / "cache" / cache_directory().name)
    return copy, {"NUMBA_CACHE_DIR": str(copy.parent)}


TABLE = read_table(TABLES / "integration-time.csv")
TABULATE = "from qptd import invert; print(invert(table.setting, table.counts).chi.view(float).tolist())"
LINEARISE = """
import numpy as np
from qptd.measurement.counting import tally_of
from qptd.measurement.information import quadratic_term
model = qptd.measurement.setting.model_of(table.setting)
print(quadratic_term(model.design, tally_of(model, table.counts, None), np.full(12, 0.1), 0.1).tolist())
"""  # a small kernel that uses every primitive. `make bench ARGS=plain` compiles them all.


def fitted(environment, call=TABULATE):
    """A matrix from a process of its own, and what that said. An inversion needs only one small kernel."""
    start = "import qptd.cli.common, sys; qptd.cli.common.announce_compiling(); table = qptd.read_table(sys.argv[1])\n"
    command = [sys.executable, "-c", start + call, TABLES / "integration-time.csv"]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    return np.array(json.loads(result.stdout)), result.stderr


def flip_the_middle(content):
    middle = len(content) // 4
    return content[:middle] + bytes(255 - byte for byte in content[middle : middle + 64]) + content[middle + 64 :]


HARMS = {
    "tally.tabulate*.nbc": flip_the_middle,
    "tally.known_background*.nbi": lambda content: b"",
    "cone.parameters*.nbc": lambda content: b"",
}
THREE_KERNELS = f"""
from qptd.solver.cone import directions, parameters
from qptd.measurement.tally import known_background
import numpy as np
assert known_background(np.ones((8, 1, 2))) == 2 and not parameters(directions(2), np.eye(4, dtype=complex)).any()
{TABULATE}
"""


def test_damaged_machine_code_is_discarded_and_compiled_again(tmp_path):
    cache, variables = own_cache(tmp_path)
    for pattern, harm in HARMS.items():
        for path in cache.rglob(pattern):
            path.write_bytes(harm(path.read_bytes()))
    chi, said = fitted(os.environ | variables | {"PYTHONWARNINGS": "always"}, THREE_KERNELS)
    assert chi == pytest.approx(invert(TABLE.setting, TABLE.counts).chi.view(float), abs=1e-9)
    assert said.count("discarded damaged machine code in /") == len(HARMS)
    assert not re.search("damaged|Compiling", fitted(os.environ | variables, THREE_KERNELS)[1])


def test_machine_code_that_cannot_be_saved_is_still_run(tmp_path):
    cache, variables = own_cache(tmp_path)
    for path in cache.rglob("tally.tabulate*"):
        path.unlink()
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    variables["PYTHONDONTWRITEBYTECODE"] = "1"  # Python would leave its own files cut short
    assert "cannot keep machine code" in fitted(starting_with(full_disk, tmp_path) | variables)[1]


GONE_WHEN_COMPILING = """
import numba.core.compiler as compiler
original = compiler.Compiler.compile_extra
compiler.Compiler.compile_extra = lambda self, f: original(self, f) if type(self) is compiler.Compiler else self.gone
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "kernels", "call"),
    [(NUMBA_CHANGED, "information.*", LINEARISE), (GONE_WHEN_COMPILING, "tally.*", TABULATE)],
    ids=["a name", "a behaviour"],
)
def test_a_numba_that_has_changed_inside_compiles_plainly_and_says_so(tmp_path, change, kernels, call):
    cache, variables = own_cache(tmp_path)
    for path in cache.glob(f"*/{kernels}"):
        path.unlink()
    variables["NUMBA_OPT"] = "0"  # optimising would take most of the time, and is not in question
    matrix, said = fitted(starting_with(change, tmp_path) | variables, call)
    assert matrix == pytest.approx(fitted(os.environ, call)[0], abs=1e-6)
    assert said.count("using plain compilation") == 1
    assert "Compiling" in said


def test_commands_that_need_no_kernel_do_not_import_numba(serve, peer, tmp_path):
    daemon, path = serve(LINK + driven_link("b")), tmp_path / "qptd.toml"
    assert peer(daemon).ask(batch())["ok"]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    for command in (
        ["--help"],
        ["init", "-", "--link", "bb84", "--actuator", "plates"],
        ["check", "--config", path],
        ["keygen", tmp_path / "key"],
        ["export", "--config", path, "-o", tmp_path / "run.jsonl"],
        ["replay", tmp_path / "run.jsonl", "--send", daemon.ingest],
        ["watch", "--publish", daemon.publish, "--count", 1],
        ["simulate", "--config", path, "--duration", 0.1, "-o", "-"],
        ["control", "b", "--simulated", "--publish", daemon.publish, "--listen", "tcp://127.0.0.1:0", "--duration", 2],
        bridging(tmp_path),
    ):
        imports = qptd(*command, env=environment).stderr
        assert "qptd.cli" in imports and "numba" not in imports, command


def test_a_kernel_holds_on_to_nothing_that_it_is_given_or_hands_out():
    q, chi = directions(2), np.eye(4, dtype=complex) / 2
    theta = parameters(q, chi)
    before = sys.getrefcount(chi), sys.getrefcount(np.ndarray)
    results = [parameters(q, chi) for _ in range(1000)]
    assert (sys.getrefcount(chi), sys.getrefcount(np.ndarray)) == before
    assert all(type(each) is np.ndarray and (each == theta).all() for each in results)
    assert not np.shares_memory(results[0], results[1])
