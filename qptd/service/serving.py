"""Starting the daemon."""

import gc
import signal
import sys
from contextlib import closing

import zmq

from qptd import __version__
from qptd.config.loading import load_config
from qptd.protocol.transport import bind
from qptd.service import sockets
from qptd.service.access import Gate
from qptd.service.daemon import Daemon, recover_links
from qptd.service.logs import log
from qptd.service.web import Web
from qptd.storage.database import FILE_NAME, prepare
from qptd.storage.lock import Lock
from qptd.storage.store import Store
from qptd.stream.rehearsal import rehearse
from qptd.text import File
from qptd.threads import run_aside

_ONCE = "only the first start does this"


def serve(path: File) -> None:
    """Run until SIGTERM or SIGINT. Until the daemon is ready, the caller's handlers for them stay in force."""
    hung_up = []
    signal.signal(signal.SIGHUP, lambda *_: hung_up.append(True))
    config = load_config(path, serving=True)
    with closing(Lock(config.storage.directory)) as lock:
        context = zmq.Context()
        gate = Gate(context, config.security) if config.security else None
        ingest, publish = sockets.ingest_socket(context, gate), sockets.publish_socket(context, gate)
        endpoints = {
            "ingest": bind(ingest, config.endpoints.ingest, "ingest"),
            "publish": bind(publish, config.endpoints.publish, "publish"),
        }
        web = Web(config.endpoints.http)
        prepare(config.storage.directory / FILE_NAME)  # only now, so that a daemon that cannot start leaves none
        lock.sign(web.address)
        run_aside(lambda: rehearse(lambda done, total: log.info("compiling", done=done, total=total, note=_ONCE)))
        links = run_aside(lambda: recover_links(config, config.links))
        daemon = Daemon(config, Store(lock), links, ingest, publish, gate)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: daemon.mailbox.post(daemon.stop))
        signal.signal(signal.SIGHUP, lambda *_: daemon.mailbox.post(daemon.reload))
        if hung_up:
            daemon.reload()
        sys.setswitchinterval(2e-4)  # other threads must not hold up the loop for the default 5 ms
        gc.freeze()  # nor may a collection walk through all of Numba
        gc.set_threshold(50_000)
        web.attach(daemon)
        daemon.notifier.send("READY=1")
        log.info("ready", version=__version__, links=list(config.links), http=web.address, **endpoints)
        daemon.run()
        context.destroy(linger=200)
        log.info("stopped")
