"""A recorded stream through the estimator that the daemon runs."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

from qptd.config.loading import load_config
from qptd.errors import InputError, quoted
from qptd.protocol.batch import Layout, Refusal, read_batch, read_stored_batch
from qptd.protocol.estimate import Estimate
from qptd.storage.archive import Missing
from qptd.storage.recordings import Header, Recording, RecordingWarning
from qptd.stream.guard import doubt_about_unit
from qptd.stream.link import Link
from qptd.stream.options import LinkOptions
from qptd.tables.hints import Hints
from qptd.tables.series import LogOptions
from qptd.text import File
from qptd.tracking.tracker import Memory


def replay(
    recording: File,
    config: File | None = None,
    *,
    link: str | None = None,
    memory: Memory | None = None,
    dt: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> Iterator[Estimate]:
    """The estimate after each batch. The same input always gives the same output.

    Args:
        recording: JSON Lines, a storage directory, or a table with a column for the time. It may be gzipped.
        config: a configuration file. Its links take the place of any that the recording describes itself.
        link: replay only this one.
        memory: try this in place of each link's own.
        dt, columns: for a table, as for `read_table`.
    """
    links = configured_links(config)
    log = LogOptions(Hints(columns=columns or {}, dt=dt, torn=pass_over), lambda: links)
    for each in follow(Recording(recording, link, log=log), links, memory):
        yield Estimate(each.estimate().message())


def configured_links(config: File | None) -> Mapping[str, LinkOptions]:
    return load_config(config).links if config is not None else {}


def pass_over(fault: str) -> None:
    warnings.warn(f"passed over: {fault}", RecordingWarning, stacklevel=1)


def follow(
    recording: Recording, given: Mapping[str, LinkOptions], memory: Memory | None, skip_bad: bool = False
) -> Iterator[Link]:
    """The link of each batch, once it has taken that batch in."""
    if not (memory in (None, "auto", "all") or (isinstance(memory, int | float) and memory > 0)):
        raise InputError(f'memory must be "auto", "all" or a number of seconds above 0, not {quoted(memory)}')
    links: dict[str, Link] = {}
    layouts: dict[str, Layout] = {}
    recorded: dict[str, LinkOptions] = {}

    def configure(name: str, options: LinkOptions, afresh: bool) -> None:
        options = options if memory is None else replace(options, memory=memory)
        if name not in links:
            links[name] = Link(name, options)
        else:
            links[name] = links[name].afresh(options) if afresh else links[name].reconfigured(options)
        layouts[name] = options.layout

    for name, options in given.items():
        configure(name, options, False)
    count = 0
    doubted: set[str] = set()
    for item in recording:
        if isinstance(item, Header):
            changed = recorded.get(item.link, item.options).meaning != item.options.meaning
            configure(item.link, given.get(item.link, item.options), changed)
            recorded[item.link] = item.options
            continue
        try:
            if isinstance(item, InputError):
                raise item
            if not links:
                raise InputError("this recording does not describe its links; give --config")
            is_stored = isinstance(item, dict) and str(item.get("link")) in recorded  # a daemon has accepted it
            batch = (read_stored_batch if is_stored else read_batch)(item, layouts)
            links[batch.link].take(batch, vetted=is_stored)
        except InputError as error:
            # A batch that is only out of place in its stream is passed over, as by a daemon.
            misplaced = isinstance(error, Refusal) and error.kind in ("time", "seq_reused")
            if not (misplaced or (skip_bad and (links or isinstance(error, Missing)))):
                raise InputError(f"{recording.where}: {error}") from None
            warnings.warn(f"{recording.where}: passed over: {error}", RecordingWarning, stacklevel=1)
            if not misplaced:
                continue
        else:
            if batch.link not in doubted and (doubt := doubt_about_unit(batch.t)):
                doubted.add(batch.link)
                warnings.warn(f"{recording.where}: {doubt}", RecordingWarning, stacklevel=1)
        count += 1
        yield links[batch.link]
    if not count:
        raise InputError(f"no batch{recording.selection} was found in {recording.name}")
