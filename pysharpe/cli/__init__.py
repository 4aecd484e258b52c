"""The command line. Exit codes: 0 for success, 1 for a mismatch, 2 for a bad deck or call."""

import contextlib
import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

_COMMANDS = ("check", "batch", "draw")
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports the signals


def main() -> NoReturn:
    gc.set_threshold(50_000)  # a large deck's tree has no cycles to find
    try:
        status = _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except OSError as error:
        status = _PIPE_CLOSED if isinstance(error, BrokenPipeError) else 2
        with contextlib.suppress(OSError):
            if status == 2:
                print(f"pysharpe: error: cannot write the output: {error.strerror}", file=sys.stderr)
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush fails again
    gc.freeze()
    sys.exit(status)


def _dispatch(arguments: list[str]) -> int:
    """Without a command's name the arguments are decks. Only the command that runs is imported."""
    import click

    from pysharpe.errors import DeckError

    name = arguments.pop(0) if arguments and arguments[0] in _COMMANDS else ""
    command = import_module(f"{__name__}.{name or 'run'}").command
    try:
        with command.make_context(f"pysharpe {name}".strip(), arguments, help_option_names=["-h", "--help"]) as context:
            return command.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
    except DeckError as error:
        click.echo(error, err=True)
    return 2
