import importlib
import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"

USUAL = ["solver", "first", "daemon", "control", "two_bases", "actuators", "tables", "tags"]
SLOW = ["three_qubits", "soak", "kills", "fuzz", "tracking", "endless", "voltages", "plain"]

for name in sys.argv[1:] or USUAL:
    if name not in USUAL + SLOW:
        sys.exit(f"unknown benchmark {name!r}; choose from {', '.join(USUAL + SLOW)}")
    print(f"\n## {name}\n", flush=True)
    importlib.import_module(f"tests.bench.{name}").main()
