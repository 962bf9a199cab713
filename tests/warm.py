"""Importing this loads qptd and its machine code, so that a process forked from here is soon ready."""

import importlib
import pkgutil

import qptd
from qptd.stream.rehearsal import rehearse

for package in ("cli", "service", "tables"):
    for module in pkgutil.iter_modules([f"{qptd.__path__[0]}/{package}"]):
        importlib.import_module(f"qptd.{package}.{module.name}")
rehearse()
