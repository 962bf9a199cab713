import compileall
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["QPTD_CHECK_KERNELS"] = "1"

import pytest
from hypothesis import HealthCheck, Phase, settings

from qptd.protocol.keys import make_keys
from qptd.service.child import FREE_PORTS
from tests.forking import ForkedDaemon
from tests.support import LINK, ROOT, Peer

del os.environ["QPTD_CHECK_KERNELS"]  # it has been read; child processes run as they do for users
os.nice(19)  # like the threads of large links, which the other tests would otherwise starve

settings.register_profile(
    "quick",
    phases=[Phase.explicit, Phase.generate],
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """Compile once, before the workers and their daemons all try to."""
    if not hasattr(session.config, "workerinput"):
        from qptd.stream.rehearsal import rehearse

        compileall.compile_dir(ROOT / "qptd", quiet=2)  # as an install does, even where Python is told not to
        rehearse()


@pytest.fixture
def config(tmp_path):
    def write(links=LINK, endpoints=FREE_PORTS):
        path = tmp_path / "qptd.toml"
        path.write_text(endpoints + links)
        return path

    return write


@pytest.fixture
def serve(config):
    """Starts real daemons on free ports, and stops them afterwards."""
    started = []

    def start(*arguments, **keywords):
        started.append(ForkedDaemon(config(*arguments, **keywords)))
        return started[-1]

    yield start
    for daemon in started:
        daemon.stop()


@pytest.fixture
def peer():
    """Raw sockets to a daemon, as a program in another language would have."""
    opened = []

    def connect(*arguments, **keywords):
        opened.append(Peer(*arguments, **keywords))
        return opened[-1]

    yield connect
    for each in opened:
        each.close()


@pytest.fixture
def keys(tmp_path):
    """The directory of keys that `SECURED` refers to."""
    (tmp_path / "keys").mkdir()
    for name in ("server", "alice", "wall", "stranger"):
        make_keys(tmp_path / "keys" / name)
    return tmp_path / "keys"
