"""The command line. Each command has a module, which imports what is heavy only when it runs."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from qptd import __version__
from qptd.cli.parser import CommandParser
from qptd.errors import InputError
from qptd.streams import guarded_streams

COMMANDS = {
    "demo": "run a daemon, a simulated free-space link and a live view",
    "init": "write a commented configuration",
    "check": "check a configuration",
    "serve": "run the daemon",
    "status": "show every link on one screen",
    "watch": "print estimates as they come",
    "control": "move an actuator as the estimates say",
    "bridge": "turn time tags into batches",
    "fit": "estimate one channel from a table of counts",
    "replay": "run a recording through the estimator",
    "export": "write stored batches as a recording",
    "keygen": "make a key pair",
    "setting": "check a setting, suggest a minimal one, or plan the counts",
    "study": "repeat the three experiments of the paper",
    "simulate": "send a simulated link to a daemon, or write it to a file",
}
_UNATTENDED = ("serve", "control", "bridge")
_NO_RESULTS = ("serve", "control")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="qptd", description="Detector counts in, a physical process matrix out.")
    parser.add_argument("--version", action="version", version=f"qptd {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True, parser_class=CommandParser)
    for name, summary in COMMANDS.items():
        module = import_module(f"qptd.cli.{name}")
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.configure(command)
        command.set_defaults(run=module.run, command=name)
    options = parser.parse_args(arguments)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # BLAS threads slow small matrices down
    warnings.showwarning = lambda message, *_, **__: print(f"qptd: {message}", file=sys.stderr)
    warnings.filterwarnings("always", category=UserWarning, module="qptd")
    with guarded_streams(unattended=options.command in _UNATTENDED, has_results=options.command not in _NO_RESULTS):
        return _run(options)


def _run(options: argparse.Namespace) -> int:
    try:
        status = options.run(options) or 0
        sys.stdout.flush()
    except (InputError, TimeoutError) as error:
        print(f"qptd: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader of the results has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"qptd: {error.filename or 'input or output'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return status
