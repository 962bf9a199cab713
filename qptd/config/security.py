"""The [security] table: who may connect, and to which links."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from qptd.config.endpoints import Endpoints, is_local
from qptd.config.toml import Table
from qptd.errors import quoted, suggestion
from qptd.protocol.keys import public_key, secret_key


@dataclass(frozen=True)
class Client:
    key: bytes
    links: frozenset[str] | None  # None for all
    send: bool

    def may_see(self, link: str) -> bool:
        return self.links is None or link in self.links


@dataclass(frozen=True)
class Security:
    secret: bytes = field(repr=False)
    clients: dict[str, Client]


def read_security(root: Table, home: Path, endpoints: Endpoints, links: Collection[str]) -> Security | None:
    table = root.table("security").allow("server_key", "clients", "allow_anyone")
    anyone, path = table.get("allow_anyone", bool, "true or false", False), table.get("server_key", str, "a path")
    listed = table.table("clients")
    if path is None:
        if listed.values:
            raise table.error("clients", "these need a server_key; make one with qptd keygen")
        for role in ("ingest", "publish"):
            if not anyone and not is_local(endpoint := getattr(endpoints, role)):
                raise root.table("endpoints").error(
                    role,
                    f"{endpoint} is beyond loopback, and there are no keys. "
                    "Whoever can send counts can steer the encoder. "
                    "Make keys with qptd keygen, or set allow_anyone = true under [security]",
                )
        return None
    if anyone:
        raise table.error("server_key", "keys admit only those under [security.clients.NAME]; drop allow_anyone")
    with table.blame("server_key"):
        secret = secret_key(home / path)
    clients: dict[str, Client] = {}
    for name in listed.values:
        client = _read_client(listed.table(name), home, links)
        if any(other.key == client.key for other in clients.values()):
            raise listed.error(name, "another client has the same key")
        clients[name] = client
    return Security(secret, clients)


def _read_client(table: Table, home: Path, links: Collection[str]) -> Client:
    table.allow("key", "links", "send")
    if (path := table.get("key", str, "the path of a public key")) is None:
        raise table.error(None, "key is missing")
    allowed = table.get("links", list, "a list of links")
    for link in allowed or ():
        if not isinstance(link, str) or link not in links:
            raise table.error("links", f"there is no link {quoted(link)}; {suggestion(str(link), links)}")
    with table.blame("key"):
        key = public_key(home / path)
    return Client(key, None if allowed is None else frozenset(allowed), table.get("send", bool, "true or false", True))
