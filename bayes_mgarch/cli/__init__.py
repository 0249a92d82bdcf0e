"""The command `bayes-mgarch`. Nothing heavy is imported until the arguments have been parsed."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayes_mgarch.cli.arguments import build_parser
from bayes_mgarch.cli.console import Console

# An error of the program's own ends with a traceback and 1, as Python has it.
DONE, BAD_INPUT, UNRELIABLE, INTERRUPTED, PIPE_CLOSED = 0, 2, 3, 130, 141


@contextmanager
def _interruptible() -> Iterator[None]:
    """Make sure of Ctrl-C, which imports turn into other errors and the compiler's hooks lose."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, hook = [], sys.unraisablehook

    def on_signal(*_: Any) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    def on_lost_error(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            os._exit(INTERRUPTED)
        hook(lost)

    handler, sys.unraisablehook = signal.signal(signal.SIGINT, on_signal), on_lost_error
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = hook
        if pressed:
            raise KeyboardInterrupt


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit code."""
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    console = Console(args)
    try:
        with _interruptible(), console.listening():
            from bayes_mgarch.cli.commands import run

            return DONE if run(args, console) else UNRELIABLE
    except KeyboardInterrupt:
        console.say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        # Or Python would report the same error when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        console.fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        console.fail("Out of memory. Use fewer rows, series or draws.")
    except ValueError as error:
        console.fail(str(error))
    return BAD_INPUT


def program() -> int:
    """`main`, in a process that does nothing else."""
    # The imports make a million lasting objects and the work next to no cycles. Left alone, the
    # collector would spend a third of the start-up on walking them, half of that at exit.
    gc.set_threshold(100_000, 20, 20)
    try:
        return main()
    finally:
        gc.freeze()
