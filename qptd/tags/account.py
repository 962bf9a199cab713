"""What the bridge says of the delays that it uses, and of where the tags went."""

from collections.abc import Iterator, Mapping, Sequence

from qptd.errors import listed
from qptd.tags.calibration import Calibration

Names = Mapping[int, str]  # for each channel, such as "prepare H"

_WIDER = 1.5  # windows. The width of a peak is only known to about half of one.


def calibration_lines(
    calibration: Calibration, names: Names, tick: float, decimals: int, window: float
) -> Iterator[str]:
    """A tick is `tick` seconds. The file's unit of time, in which --delays is given, is 10^decimals ticks."""

    def span(ticks: float) -> str:
        return f"{ticks * tick * 1e9:.3f} ns" if decimals else f"{ticks:.0f} ticks, {ticks * tick * 1e9:.3f} ns"

    delays = calibration.delays
    yield f"Delays, from {delays.coincidences:,.0f} coincidences:" if delays.coincidences else "Delays, as given:"
    for channel, ticks in delays.ticks.items():
        yield f"  {names[channel]}, channel {channel}: {span(ticks)}{' (a guess)' * (channel in delays.guessed)}"
    if delays.coincidences:
        pairs = (f"{channel}={ticks / 10**decimals:.{decimals}f}" for channel, ticks in delays.ticks.items())
        text = ",".join(pairs)
        yield f"To use them again: --delays{'=' if text.startswith('-') else ' '}{text}"
    if delays.guessed:
        yield (
            f"Warning: no peak ties {_channels(delays.guessed, names)} to the others, so coincidences between them and"
            " the others may be missed. Check them, or give --delays."
        )
    for (a, b), miss in delays.stray.items():
        yield (
            f"Warning: the peak of {_channels([a, b], names)} is off these delays by {span(miss)}, so its"
            " coincidences are missed. No one delay for each channel explains all the peaks."
        )
    for channel, (lag, share) in delays.echoes.items():
        yield (
            f"Warning: {_channels([channel], names)} fires twice: {share:.0%} of its tags follow another by"
            f" {span(lag)}. Its delay is that of the first tag."
        )
    if (width := (2 * delays.reach + 1) * tick) > _WIDER * window:
        cause = "the times are coarser" if tick > window else f"the peak, at about {width * 1e9:.3g} ns, is wider"
        yield f"Warning: {cause} than the window, so coincidences are missed. Widen --window."
    if pulses := calibration.pulses:
        yield (
            f"The source is pulsed, every {pulses.period * tick * 1e9:.6g} ns. By its side peaks, accidentals are"
            f" {pulses.bunching.mean():.3g} times those of steady light."
        )


def tag_lines(tags: Mapping[int, int], names: Names) -> Iterator[str]:
    def by_channel(channels: list[int]) -> str:
        return listed((f"{tags.get(channel, 0):,} on {channel}" for channel in channels), 32)

    yield f"Read {sum(tags.values()):,} tags: {by_channel(list(names))}."
    if unnamed := sorted(tags.keys() - names.keys()):
        total = sum(tags[channel] for channel in unnamed)
        yield f"Left out {total:,} of them, on channels that no label names: {by_channel(unnamed)}."


def silent_lines(tags: Mapping[int, int], names: Names) -> Iterator[str]:
    if silent := [channel for channel in names if channel not in tags]:
        yield f"Warning: no tags on {_channels(silent, names)}."


def so_many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def _channels(channels: Sequence[int], names: Names) -> str:
    return ", ".join(f"channel {channel} ({names[channel]})" for channel in channels)
