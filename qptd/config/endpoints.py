"""Where the daemon listens."""

import re
from dataclasses import dataclass
from ipaddress import ip_address

from qptd.config.toml import Table
from qptd.errors import quoted
from qptd.protocol import wire

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[^\s:/\[\]]+):(\d{1,5}|\*)")


@dataclass(frozen=True)
class Endpoints:
    ingest: str = wire.INGEST
    publish: str = wire.PUBLISH
    http: str = wire.HTTP


def read_endpoints(table: Table) -> Endpoints:
    table.allow("ingest", "publish", "http")
    values = {key: table.get(key, str, "text", default) for key, default in vars(Endpoints()).items()}
    for key, value in values.items():
        if not (host_and_port(value) if key == "http" else is_endpoint(value)):
            raise table.error(key, f'must look like "{getattr(Endpoints, key)}", not {quoted(value)}')
    places = [value.removeprefix("tcp://") for value in values.values()]
    for i, (key, place) in enumerate(zip(values, places, strict=True)):
        if place in places[:i] and not place.endswith((":0", "*")):
            raise table.error(key, f"{place} is already used by {list(values)[places.index(place)]}")
    return Endpoints(**values)


def is_endpoint(text: str) -> bool:
    """Whether ZeroMQ can bind it."""
    scheme, _, address = text.partition("://")
    return bool(address) if scheme == "ipc" else scheme == "tcp" and host_and_port(address) is not None


def host_and_port(address: str) -> tuple[str, int] | None:
    """Port 0 stands for any free one."""
    match = _ADDRESS.fullmatch(address)
    if match is None or (port := int(match[2].replace("*", "0"))) > 65535:
        return None
    return match[1].strip("[]"), port


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach a ZeroMQ endpoint."""
    if endpoint.startswith("ipc://"):
        return True
    host, _ = host_and_port(endpoint.removeprefix("tcp://")) or ("", 0)
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def reachable(endpoint: str) -> str:
    """Where a client on this machine finds what was bound here."""
    return re.sub(r"(^|//)(\*|0\.0\.0\.0):", r"\g<1>127.0.0.1:", endpoint).replace("[::]:", "[::1]:")
