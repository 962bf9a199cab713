"""Make a CURVE key pair for the daemon or for a client: NAME.key, and NAME.key_secret which only you can read."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="NAME", help="such as keys/server or keys/alice")


def run(options: argparse.Namespace) -> None:
    from qptd.protocol.keys import make_keys

    for stem in map(Path, options.names):
        stem.parent.mkdir(parents=True, exist_ok=True)
        public, secret = make_keys(stem)
        print(f"{public} is public. {secret} stays with its owner.")
