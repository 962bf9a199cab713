"""Take count batches in over ZeroMQ, and publish each link's process matrix."""

import argparse
import os
import signal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, metavar="FILE", help="the TOML file that names the links")


def run(options: argparse.Namespace) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))  # while starting, there is nothing to save
    from qptd.service.logs import configure_logs
    from qptd.service.serving import serve

    configure_logs()
    serve(options.config)
