"""Check a configuration, keys included, without starting anything."""

import argparse

from qptd.errors import InputError
from qptd.protocol.stages import SIDES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, metavar="FILE")


def run(options: argparse.Namespace) -> None:
    from qptd.config.loading import load_config

    config = load_config(options.config, serving=True)
    if config.storage.directory.is_file():
        raise InputError(f"{options.config}: storage.directory: {config.storage.directory} is a file")
    access = f"{len(config.security.clients)} client keys" if config.security else "no keys"
    print(
        f"{options.config} is valid: ingest {config.endpoints.ingest}, {access}, storage in {config.storage.directory}"
    )
    for name, link in config.links.items():
        setting = link.setting
        cells = "×".join(map(str, setting.shape))
        remarks = ", batches must give trials" * bool(link.layout.needs_trials) + ", partial" * setting.partial
        remarks += ", sifted" * link.sifted + ", no probes" * (not link.probe)
        remarks += f", {setting.pair} pairs" * bool(setting.pair)
        for side, actuator in zip(SIDES, link.actuators, strict=True):
            remarks += f", {actuator.kind} {side} the channel ({actuator.stages})" if actuator else ""
        print(f"  {name}: d = {setting.dimension}, {cells} cells, memory {link.memory}{remarks}")
