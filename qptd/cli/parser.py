"""The parser of one command."""

import argparse
from typing import Any


class CommandParser(argparse.ArgumentParser):
    """Lets options stand before a last argument that is optional, as in `LINK --print FILE`.

    Before Python 3.12, argparse settles that there is no FILE as soon as it has seen LINK.
    """

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        options, rest = super().parse_known_args(args, namespace)
        for last in [action for action in self._actions if not action.option_strings][-1:]:
            unfilled = (
                last.nargs == "?" and not (last.type or last.choices) and getattr(options, last.dest) is last.default
            )
            if unfilled and len(rest) == 1 and (rest[0] == "-" or not rest[0].startswith("-")):
                setattr(options, last.dest, rest.pop())
        return options, rest
