"""Reading the whole configuration file."""

from dataclasses import dataclass
from pathlib import Path

from qptd.config.endpoints import Endpoints, read_endpoints
from qptd.config.links import read_links
from qptd.config.security import Security, read_security
from qptd.config.toml import Table
from qptd.errors import InputError
from qptd.stream.options import LinkOptions
from qptd.text import File, file_name, read_text

DEFAULT_DIRECTORY = "state"


@dataclass(frozen=True)
class StorageOptions:
    directory: Path
    max_megabytes: float = 2000.0
    max_days: float = 400.0
    full_sync: bool = False


@dataclass(frozen=True)
class Config:
    path: File
    endpoints: Endpoints
    storage: StorageOptions
    security: Security | None
    links: dict[str, LinkOptions]


def load_config(path: File, *, serving: bool = False) -> Config:
    """Keys are read, and exposure is judged, only when `serving`. Other commands need no access to secrets."""
    root = Table.parse(read_text(path), file_name(path)).allow("endpoints", "storage", "security", "links")
    endpoints, links, home = read_endpoints(root.table("endpoints")), read_links(root.table("links")), Path(path).parent
    if not links:
        raise InputError(f"{root.origin} has no link; add a table [links.NAME] with prepare and measure")
    security = read_security(root, home, endpoints, links) if serving else None
    return Config(path, endpoints, _read_storage(root.table("storage"), home), security, links)


def _read_storage(table: Table, home: Path) -> StorageOptions:
    table.allow("directory", "max_megabytes", "max_days", "full_sync")
    return StorageOptions(
        home / table.get("directory", str, "a path", DEFAULT_DIRECTORY),
        table.positive("max_megabytes", "a number above 0", StorageOptions.max_megabytes),
        table.positive("max_days", "a number above 0", StorageOptions.max_days),
        table.get("full_sync", bool, "true or false", False),
    )
