"""Run a recorded stream of batches through the estimator that the daemon runs."""

import argparse

from qptd.cli.common import announce_compiling, estimate_line, json_line


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="JSON Lines, one batch a line; - for standard input")
    parser.add_argument("--config", required=True, metavar="FILE", help="the TOML file that names the links")
    parser.add_argument("--json", action="store_true", help="print the estimate after every batch, one a line")


def run(options: argparse.Namespace) -> None:
    from qptd.service.replaying import replay

    announce_compiling()
    last = {}
    for estimate in replay(options.recording, options.config):
        last[estimate.link] = estimate
        if options.json:
            print(json_line(estimate))
    if not options.json:
        for estimate in last.values():
            print(estimate_line(estimate))
