"""Run a recorded stream of batches through the estimator that the daemon runs."""

import argparse

from qptd.cli.common import announce_compiling, estimate_line, json_line


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="JSON Lines, one batch a line; - for standard input")
    parser.add_argument("--config", required=True, metavar="FILE", help="the TOML file that names the links")
    parser.add_argument("--json", action="store_true", help="print the estimate after every batch, one a line")
    parser.add_argument("--plot", metavar="FILE", nargs="?", const="replay.png", help="draw the time series")


def run(options: argparse.Namespace) -> None:
    from qptd.plots import check_picture
    from qptd.plots.series import Series
    from qptd.service.replaying import replay

    if options.plot:
        check_picture(options.plot)
    announce_compiling()
    last, series = {}, Series()
    for estimate in replay(options.recording, options.config):
        last[estimate.link] = estimate
        if options.plot:
            series.add(estimate)
        if options.json:
            print(json_line(estimate))
    if options.plot:
        series.plot(options.plot)
    if not options.json:
        for estimate in last.values():
            print(estimate_line(estimate))
