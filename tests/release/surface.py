"""Everything that a program can rely on, as lines of text. A later release may add lines, and never loses one."""

import argparse
import importlib
import inspect
import json
import re
from contextlib import closing, suppress
from unittest import mock

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import qptd as package
from qptd import cli
from qptd.client import Detector, Subscriber
from qptd.planning import check_setting
from qptd.service.child import FREE_PORTS, ChildDaemon
from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink
from qptd.tags import Binner, CoincidenceCounter
from tests.support import BB84, QUBIT, SIX, Peer, batch, bridging, driven_link, get, link_table, qptd
from tests.tracking.scenario import Driver

MODULES = [
    "qptd",
    "qptd.channel",
    "qptd.client",
    "qptd.planning",
    "qptd.simulation",
    "qptd.study",
    "qptd.tables",
    "qptd.tags",
]
PROGRAMS = ["clients.bridge", "clients.controller"]
DRIVERS = ["clients.elliptec_driver"]
ROUTES = ["/", "/status", "/metrics", "/healthz", "/readyz"]


def python_surface(folder):
    """Names, with each argument's place and default, and each attribute of an instance."""
    lines = set()
    for module in map(importlib.import_module, MODULES + PROGRAMS + DRIVERS):
        for name in getattr(module, "__all__", None) or _defined_in(module):
            lines |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    table = package.read_table(_write_table(folder))
    nobody = f"ipc://{folder}/nobody"
    with Detector("a", nobody) as detector, Subscriber("a", nobody) as subscriber:
        for value in (
            QUBIT, table, package.fit(QUBIT, table.counts), package.invert(QUBIT, table.counts), detector, subscriber,
            package.Estimate({"link": "a", "t": None, "batches": 0, "status": "", "chi": None}),
            check_setting(SIX, SIX), SCENARIOS["still"], SimulatedLink(SCENARIOS["still"]),
            importlib.import_module("qptd.client").BatchRefused([(0, "")]),
            importlib.import_module("clients.controller").PlateStack(1), SimulatedActuator("plates"),
            CoincidenceCounter([0, 1], [2, 3], tick=1e-12, window=1e-9, dt=0.02), Binner(2, 2, 10),
        ):  # fmt: skip
            lines |= {f"{type(value).__name__} has {name}" for name in dir(value) if not name.startswith("_")}
    return lines | {f"SCENARIOS has {name}" for name in SCENARIOS}


def _defined_in(program):
    """Its functions, classes and constants, without what it imports."""
    found = re.findall(r"^(?:(?:def|class) ([a-zA-Z]\w*)|([A-Z][A-Z_]+) =)", inspect.getsource(program), re.MULTILINE)
    return map("".join, found)


def _describe(path, value):
    lines = {path}
    if inspect.isclass(value):
        lines |= {f"{path} is a {base.__name__}" for base in value.__mro__[1:] if _is_public_base(base)}
        for name, member in inspect.getmembers(value, inspect.isroutine):
            ours = (getattr(member, "__module__", None) or "").startswith(("qptd", "clients"))
            if ours and (not name.startswith("_") or name in ("__enter__", "__iter__", "__getitem__", "__len__")):
                lines |= _describe(f"{path}.{name}", member)
        if value is package.Fit or (issubclass(value, Exception) and "__init__" not in vars(value)):
            return lines  # users do not make a Fit, and a plain exception has no signature
    if callable(value):
        parameters = inspect.signature(value).parameters.values()
        for place, parameter in enumerate(parameters):
            lines.add(f"{path}({parameter.name})")
            if parameter.kind is not parameter.KEYWORD_ONLY:
                lines.add(f"{path}({parameter.name}) is argument {place}")
            if parameter.default is not parameter.empty:
                lines.add(f"{path}({parameter.name}) defaults to {_default(parameter.default)}")
        needed = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_POSITIONAL]
        lines.add(f"{path} needs {needed}")
    return lines


def _is_public_base(base):
    return base is package.InputError or base.__name__ in ("ValueError", "RuntimeError", "Mapping")


def _default(value):
    return "a function" if callable(value) else repr(value)


def flag_surface():
    """Commands and options, with their choices and defaults."""
    lines = _flags("qptd", _parser_of(cli.main))
    for name in PROGRAMS:
        lines |= _flags(name, _parser_of(importlib.import_module(name).main))
    return lines


def _parser_of(main):
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse,
        suppress(SystemExit),
    ):
        main()
    return parse.call_args.args[0]


def _flags(command, parser):
    lines, needed = set(), []
    for place, action in enumerate(a for a in parser._actions if not a.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                lines |= _flags(f"{command} {name}", child)
        else:
            lines.add(f"{command} argument {place} takes {action.nargs or 1}")
    for action in parser._actions:
        needed += action.option_strings[:1] * action.required
        for option in action.option_strings:
            lines.add(f"{command} {option} takes {1 if action.nargs is None else action.nargs}")
            lines |= {f"{command} {option} {choice}" for choice in action.choices or ()}
            if action.default not in (None, argparse.SUPPRESS):
                lines.add(f"{command} {option} defaults to {action.default!r}")
    return lines | {f"{command} needs {needed}"}


def message_surface(folder):
    """The keys and types in what a daemon and the commands give, and the daemon's routes and metrics."""
    config = folder / "surface.toml"
    fresh = {"stale_after": 600}  # a stale link's metrics are withdrawn
    kinds = link_table(**fresh) + link_table("bb84", "HVDA", "HVDA", partial=True, **fresh) + link_table("unheard")
    kinds += link_table("diodes", noise="gaussian") + link_table("pair", pair="phi+")
    kinds += link_table("flawed", **fresh) + driven_link("driven", **fresh)
    config.write_text(FREE_PORTS + kinds)
    lines = set()
    with ChildDaemon(config) as daemon, closing(Peer(daemon)) as peer:
        lines |= _keys("estimate", peer.estimate(link="unheard")) | _keys("estimate", _locked(peer))
        flawed = SimulatedLink(SCENARIOS["flawed"], link="flawed", detections=50_000)
        assert all(peer.ask(flawed.step())["ok"] for _ in range(60))
        lines |= _keys("estimate", peer.estimate(link="flawed", batches=60))
        for name, setting in (("pair", QUBIT), ("bb84", BB84), ("diodes", QUBIT), ("a", QUBIT)):
            link = SimulatedLink(SCENARIOS["still"], setting, link=name, detections=5000)
            for seq in range(60):
                link.knock(40 * (seq == 40))
                reply = peer.ask(link.step(before=np.eye(2)))
                estimate = peer.estimate(link=name, batches=seq + 1)
            lines |= _keys("estimate", estimate) | _keys("reply", reply)
        lines |= _keys("refusal", peer.ask(batch(dt=-1)))
        lines |= _keys("/status", json.loads(get(daemon.http, "/status")[1]))
        lines |= _keys("qptd status", json.loads(qptd("status", "a", "--http", daemon.http, "--json").stdout))
        lines |= {f"{route} answers {get(daemon.http, route)[0]}" for route in ROUTES}
        for family in text_string_to_metric_families(get(daemon.http, "/metrics")[1]):
            for sample in family.samples if family.name.startswith("qptd_") else ():
                lines.add(f"{family.type} {sample.name} by {sorted(sample.labels)}")
                words = sample.labels.keys() - {"link", "le", "version", "python"}
                lines |= {f"{sample.name} has {label}={sample.labels[label]}" for label in words}
    fitted = qptd("fit", _write_table(folder), "--json", "--target", "X", "--form", "kraus", "--bootstrap", 20)
    planned = qptd("setting", "--suggest", 2, "--json")
    exported = qptd("export", folder / "state", "--link", "a")
    bridged = qptd(*bridging(folder))
    return (
        lines
        | _keys("qptd bridge", json.loads(bridged.stdout.splitlines()[-1]))
        | _keys("qptd fit", json.loads(fitted.stdout))
        | _keys("qptd setting", json.loads(planned.stdout))
        | _keys("qptd export header", json.loads(exported.stdout.splitlines()[0]))
    )


def _locked(peer):
    """The first estimate of a link with an actuator that is ok."""
    link = SimulatedLink(SCENARIOS["still"], BB84, link="driven", detections=5000)
    driver = Driver(after=SimulatedActuator("squeezers"))
    for seq in range(750):
        assert peer.ask(link.step(**driver.applied))["ok"]
        driver.obey(estimate := peer.estimate(link="driven", batches=seq + 1))
        if estimate["status"] == "ok":
            return estimate
    raise AssertionError(estimate["reason"])


def _keys(path, value):
    if isinstance(value, dict):
        return {path}.union(*(_keys(f"{path}.{key}", item) for key, item in value.items()))
    if isinstance(value, list):
        return {path}.union(*(_keys(f"{path}[]", item) for item in value))
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return {path} if value is None else {path, f"{path} is a {kind}"}


def _write_table(folder):
    rows = [",".join([name, *map(str, row)]) for name, row in zip(SIX, batch()["counts"], strict=True)]
    (path := folder / "counts.csv").write_text("\n".join([",".join(["", *SIX]), *rows]))
    return path
