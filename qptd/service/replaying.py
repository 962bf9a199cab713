"""A recorded stream through the estimator that the daemon runs."""

import json
from collections.abc import Iterator

from qptd.errors import InputError
from qptd.protocol.batch import read_batch
from qptd.protocol.estimate import Estimate
from qptd.protocol.wire import unique_keys
from qptd.service.config import load_config
from qptd.text import File, file_name, read_lines
from qptd.tracking.link import Link


def replay(recording: File, config: File) -> Iterator[Estimate]:
    """The estimate after each batch of a JSON Lines recording. The same input always gives the same output."""
    links = {name: Link(name, options) for name, options in load_config(config).links.items()}
    layouts = {name: link.options.layout for name, link in links.items()}
    for number, line in enumerate(read_lines(recording), 1):
        if not line.strip():
            continue
        try:
            batch = read_batch(json.loads(line, object_pairs_hook=unique_keys), layouts)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file_name(recording)}, line {number}: {error}") from None
        link = links[batch.link]
        if link.admit(batch):
            link.tracker.add(batch)
        yield Estimate(link.tracker.estimate())
