"""Starting the daemon."""

import gc
import signal
import sys

import zmq

from qptd import __version__
from qptd.compiled.cache import is_cached
from qptd.service import sockets
from qptd.service.config import load_config
from qptd.service.daemon import Daemon
from qptd.service.logs import log
from qptd.service.mailbox import Mailbox
from qptd.service.web import Web
from qptd.text import File
from qptd.threads import run_aside
from qptd.tracking.rehearsal import rehearse


def serve(path: File) -> None:
    """Run until SIGTERM or SIGINT. Until the daemon is ready, the caller's handlers for them stay in force."""
    config = load_config(path)
    context, mailbox = zmq.Context(), Mailbox()
    ingest, publish = sockets.ingest_socket(context), sockets.publish_socket(context)
    endpoints = {
        "ingest": sockets.bind(ingest, config.endpoints.ingest, "ingest"),
        "publish": sockets.bind(publish, config.endpoints.publish, "publish"),
    }
    web = Web(config.endpoints.http)
    if not is_cached():
        log.info("compiling", note="the first start compiles the solver, which takes up to a minute")
    run_aside(rehearse)
    daemon = Daemon(config, ingest, publish, mailbox)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: mailbox.post(daemon.stop))
    sys.setswitchinterval(1e-4)  # other threads must not hold up the loop for the default 5 ms
    gc.freeze()  # nor may a collection walk through all of Numba
    web.attach(daemon)
    log.info("ready", version=__version__, links=list(config.links), http=web.address, **endpoints)
    daemon.run()
    context.destroy(linger=200)
    log.info("stopped")
