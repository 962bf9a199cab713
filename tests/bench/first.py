"""What a newcomer waits for: each command with an empty cache of machine code, and then again."""

import os
import tempfile
import time

from tests.support import TABLES, qptd

COMMANDS = {
    "fit, counts": ["fit", "integration-time.csv"],
    "fit, readings": ["fit", "column-names.csv"],
    "fit --partial": ["fit", "basis-and-bit.csv", "--partial"],
    "fit --pair": ["fit", "pairs.csv", "--pair", "psi-"],
    "fit --pdl": ["fit", "lossy.csv", "--pdl"],
    "fit --bootstrap 1000": ["fit", "integration-time.csv", "--bootstrap", 1000],
    "fit, 800 states": ["fit", "many-states.csv", "--operators", "many-states.operators.json"],
    "fit, two qubits": ["fit", "shifted-rows.csv", "--operators", "shifted-rows.operators.json"],
    "demo, until it runs": ["demo", "--duration", 0],
}


def timed(arguments, cache):
    start = time.perf_counter()
    output = qptd(*arguments, cwd=TABLES, env=os.environ | {"NUMBA_CACHE_DIR": cache}).stdout
    return time.perf_counter() - start, output


def main():
    print("| Command | First, s | Later, s | Ratio |\n| --- | --- | --- | --- |")
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            (first, answer), (later, again) = timed(arguments, cache), timed(arguments, cache)
        assert answer == again or arguments[0] == "demo", f"{name}: the answers differ"
        print(f"| {name} | {first:.1f} | {later:.1f} | {first / later:.1f} |", flush=True)
