"""A million batches through one link, with retention at work and clients coming and going."""

from tests.bench.load import Source, connected, flood, running
from tests.support import LINK, metric


def main():
    print("| batches | a second | memory, MB | file handles | disk, MB |")
    with running(f"{LINK}[storage]\nmax_megabytes = 20\n") as daemon:
        source = Source()
        for _ in range(10):
            with connected(daemon) as peer:  # whose subscriber never reads
                rate = flood(peer, source, 100_000)
                memory, handles = (metric(daemon, f"process_{name}") for name in ("resident_memory_bytes", "open_fds"))
            disk = sum(path.stat().st_size for path in daemon.directory.iterdir())
            print(
                f"| {source.seq:,} | {rate:,.0f} | {memory / 1e6:.0f} | {handles:.0f} | {disk / 1e6:.0f} |", flush=True
            )
        assert metric(daemon, "qptd_batches_accepted_total") == source.seq
