"""The configuration file."""

from dataclasses import dataclass
from pathlib import Path

from qptd.errors import InputError
from qptd.service.endpoints import Endpoints, read_endpoints
from qptd.service.links import read_links
from qptd.service.toml import Table
from qptd.text import File, file_name, read_text
from qptd.tracking.options import LinkOptions


@dataclass(frozen=True)
class Config:
    endpoints: Endpoints
    directory: Path
    links: dict[str, LinkOptions]


def load_config(path: File) -> Config:
    root = Table.parse(read_text(path), file_name(path)).allow("endpoints", "storage", "links")
    directory = root.table("storage").allow("directory").get("directory", str, "a path", "state")
    config = Config(
        read_endpoints(root.table("endpoints")), Path(path).parent / directory, read_links(root.table("links"))
    )
    if not config.links:
        raise InputError(f"{root.origin} has no link; add a table [links.NAME] with prepare and measure")
    return config
