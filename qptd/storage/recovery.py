"""Picking a link up where it stopped: its checkpoint, and then the few batches since."""

import sqlite3
from contextlib import suppress

import msgpack

from qptd.errors import InputError
from qptd.protocol.batch import read_stored_batch
from qptd.storage.database import intact, messages_in, stored_options
from qptd.stream.checkpoint import FORMAT
from qptd.stream.link import Link
from qptd.stream.options import LinkOptions


def recover(database: sqlite3.Connection, name: str, options: LinkOptions) -> Link:
    link, current = Link(name, options), None
    query = "SELECT configuration, crc, state FROM checkpoints WHERE link = ?"
    for current, crc, blob in database.execute(query, [name]).fetchall():
        if (checkpoint := msgpack.unpackb(intact(blob, crc)))["format"] > FORMAT:
            raise InputError(f"the checkpoint of link {name!r} was made by a newer qptd. It was left as it is")
        link = Link(name, stored_options(database, current))
        link.resume(checkpoint)
    query = "SELECT configuration, crc, frames FROM batches INDEXED BY batches_by_link"
    query += " WHERE link = ? AND admitted > ? ORDER BY id"
    for configuration, crc, frames in database.execute(query, [name, link.admitted]):
        if configuration != current:
            link = link.reconfigured(stored_options(database, current := configuration))
        layouts = {name: link.options.layout}
        for message in messages_in(frames, crc):
            if (batch := read_stored_batch(message, layouts)) not in link.ledger:
                with suppress(Exception):  # it failed when it was live too, and must not stop every start
                    link.take(batch, vetted=True)
    query = "SELECT received FROM batches INDEXED BY batches_by_link WHERE link = ? ORDER BY admitted DESC LIMIT 1"
    for (received,) in database.execute(query, [name]):  # retention may have left only the checkpoint's
        link.received = received
    return link if link.options.table == options.table else link.reconfigured(options)
