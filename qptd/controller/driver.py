"""The user's own driver: loading it, and calling it so that it can neither hang nor crash the controller."""

import importlib
import queue
import runpy
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from math import isfinite
from pathlib import Path
from traceback import extract_tb
from typing import Any, Protocol

from qptd.errors import InputError, quoted


class Driver(Protocol):
    """It may also have `close()`."""

    def set(self, drives: list[float]) -> object:
        """Go to these drives, and return once they are reached."""

    def read(self) -> Sequence[float]:
        """The drives in force, as the device reports them."""


class StandIn:
    """It only remembers its drives, for a simulated link to ask for. `side` is from an estimate's `actuator`."""

    def __init__(self, side: Mapping[str, Any]) -> None:
        self._drives = side["drive"] or [sum(side["range"] or [0]) / 2] * len(side["stages"])

    def set(self, drives: list[float]) -> None:
        self._drives = drives

    def read(self) -> list[float]:
        return self._drives


class DriverFailed(Exception):
    """A call raised, or gave nonsense. Another may succeed."""


def find_driver(name: str) -> Callable[..., Driver]:
    """`name` is FILE.py:CLASS or MODULE:CLASS. A function that makes a driver will do as well."""
    place, _, member = name.rpartition(":")
    if not (place and member.isidentifier()):
        raise InputError(f"a driver is named as FILE.py:CLASS or MODULE:CLASS, not as {quoted(name)}")
    sys.path.append(str(Path(place).parent.resolve()) if place.endswith(".py") else "")  # for the user's own imports
    try:
        names = runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
    except Exception as error:
        raise InputError(f"cannot load {place}: {_cause(error)}") from None
    if not callable(names.get(member)):
        raise InputError(f"{place} has no class {member}")
    return names[member]


class GuardedDriver:
    """All calls are made on one thread of its own, as some makers' libraries demand.

    One that takes longer than `timeout` seconds raises `TimeoutError`. The driver is then never called again.
    """

    def __init__(self, make: Callable[[], Driver], timeout: float) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._timeout, self._hung = timeout, False
        threading.Thread(target=self._work, daemon=True).start()
        try:
            self._driver: Driver = self._call("start", make)
        except DriverFailed as failure:
            raise InputError(str(failure)) from None
        for method in ("set", "read"):
            if not callable(getattr(self._driver, method, None)):
                raise InputError(f"the driver has no method {method}; it needs set(drives) and read()")

    def set(self, drives: list[float]) -> None:
        self._call("set", lambda: self._driver.set(drives))

    def read(self) -> list[float]:
        given = self._call("read", self._driver.read)
        try:
            if all(map(isfinite, drives := [float(each) for each in given])) and not isinstance(given, str):
                return drives
        except (TypeError, ValueError):
            pass
        raise DriverFailed(f"the driver's read() must give a finite number for each stage, not {given!r:.80}")

    def close(self) -> None:
        """After any move that is under way."""
        if not self._hung:
            self._call("close", getattr(self._driver, "close", lambda: None))

    def _call(self, name: str, work: Callable[[], Any]) -> Any:
        outcome: Future[Any] = Future()
        self._calls.put((work, outcome))
        try:
            error = outcome.exception(self._timeout)
        except TimeoutError:
            self._hung = True
            raise TimeoutError(f"the driver's {name} took more than {self._timeout:g} s; see --timeout") from None
        if error:
            raise DriverFailed(f"the driver's {name} failed: {_cause(error)}")
        return outcome.result()

    def _work(self) -> None:
        while True:
            work, outcome = self._calls.get()
            try:
                outcome.set_result(work())
            except BaseException as error:  # sys.exit() in a driver too
                outcome.set_exception(error)


def _cause(error: BaseException) -> str:
    """With the first place outside qptd and Python's loaders, which is in the user's driver."""
    ours = (__file__, importlib.__file__, "<frozen")
    frames = [frame for frame in extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    place = f" ({Path(frames[0].filename).name}, line {frames[0].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}".removesuffix(": ") + place
