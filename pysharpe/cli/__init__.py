"""The command line. Exit codes: 0 for success, 1 for a mismatch, 2 for a bad deck or call."""

import contextlib
import errno
import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

from pysharpe.cli.startup import prepare_numpy

_COMMANDS = ("check", "batch", "draw", "fit")
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports the signals


def main() -> NoReturn:
    gc.set_threshold(50_000)  # a large deck's tree has no cycles to find
    if sys.stderr is None:  # closed; `print` would send the messages to stdout
        sys.stderr = open(os.devnull, "w", errors="replace")  # noqa: SIM115
    try:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "standard output is closed")
        prepare_numpy()
        status = _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except OSError as error:
        windows_pipe = sys.platform == "win32" and error.errno == errno.EINVAL
        status = _PIPE_CLOSED if isinstance(error, BrokenPipeError) or windows_pipe else 2
        if status == 2:
            with contextlib.suppress(OSError):
                print(f"pysharpe: error: cannot write the output: {error.strerror}", file=sys.stderr)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, KeyboardInterrupt):  # Python's own last flush would fail too, and change the exit status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()
    sys.exit(status)


def _is_command(word: str) -> bool:
    """`pysharpe fit` ran a deck of that name before there was such a command, and still does."""
    return word in _COMMANDS and not (word == "fit" and os.path.exists(word) and not os.path.isdir(word))


def _dispatch(arguments: list[str]) -> int:
    """Without a command's name the arguments are decks. Only the command that runs is imported."""
    import click

    from pysharpe.errors import DeckError

    name = arguments.pop(0) if arguments and _is_command(arguments[0]) else ""
    command = import_module(f"{__name__}.{name or 'run'}").command
    try:
        with command.make_context(f"pysharpe {name}".strip(), arguments, help_option_names=["-h", "--help"]) as context:
            return command.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        with contextlib.suppress(OSError):
            error.show()
    except DeckError as error:
        with contextlib.suppress(OSError):
            click.echo(error, err=True)
    return 2
