"""Check a configuration, keys included, without starting anything.

If a daemon is running on this file, it must also be able to reload it.
"""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qptd.cli.asking import status_at
from qptd.cli.common import USUAL_CONFIG, config_file, lacks_usual_config
from qptd.errors import InputError
from qptd.protocol.stages import SIDES

if TYPE_CHECKING:
    from qptd.config.loading import Config


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", required=lacks_usual_config(), metavar="FILE", help=f"default: {USUAL_CONFIG}, if here"
    )
    parser.add_argument("--restart", action="store_true", help="check it for a restart, and not for a reload")


def run(options: argparse.Namespace) -> None:
    from qptd.config.loading import load_config

    path = config_file(options)
    config = load_config(path, serving=True)
    if config.storage.directory.is_file():
        raise InputError(f"{path}: storage.directory: {config.storage.directory} is a file")
    if not options.restart:
        _check_reload(config)
    access = f"{len(config.security.clients)} client keys" if config.security else "no keys"
    access += ", so no one can connect" if config.security and not config.security.clients else ""
    print(f"{path} is valid: ingest {config.endpoints.ingest}, {access}, storage in {config.storage.directory}")
    for name, link in config.links.items():
        setting = link.setting
        cells = "×".join(map(str, setting.shape))
        remarks = ", batches must give trials" * bool(link.layout.needs_trials) + ", partial" * setting.partial
        remarks += ", sifted" * link.sifted + ", no probes" * (not link.probe)
        remarks += f", {setting.pair} pairs" * bool(setting.pair)
        for side, actuator in zip(SIDES, link.actuators, strict=True):
            remarks += f", {actuator.kind} {side} the channel ({actuator.stages})" if actuator else ""
        print(f"  {name}: d = {setting.dimension}, {cells} cells, memory {link.memory}{remarks}")


def _check_reload(config: "Config") -> None:
    """The file's HTTP address may be new, so the daemon is also looked for at the one that it leaves in its lock."""
    from qptd.config.endpoints import host_and_port, reachable
    from qptd.config.loading import DEFAULT_DIRECTORY
    from qptd.config.reloading import check_reloadable, file_digest
    from qptd.storage.database import LOCK_NAME

    addresses = {config.endpoints.http}
    for directory in (config.storage.directory, Path(config.path).parent / DEFAULT_DIRECTORY):
        with suppress(OSError, ValueError):
            addresses.add((directory / LOCK_NAME).read_text().strip())
    for address in filter(host_and_port, addresses):
        try:
            running = status_at(reachable(address)).get("configuration")
        except OSError:
            continue
        if running and running["file"] == file_digest(config.path):
            try:
                check_reloadable(config, running["fixed"])
            except InputError as error:
                raise InputError(
                    f"{config.path} is valid, but the running daemon would refuse to reload it: {error}. "
                    "To check the file alone, give --restart"
                ) from None
