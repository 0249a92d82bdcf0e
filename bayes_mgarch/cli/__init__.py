"""The command `bayes-mgarch`. Nothing heavy is imported until the arguments have been parsed."""

import gc
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from bayes_mgarch.cli.arguments import build_parser
from bayes_mgarch.cli.console import Console
from bayes_mgarch.support.errors import WorkerDied

# The exit codes. An error of the program's own ends with a traceback and 1, as Python has it.
DONE = 0
BAD_INPUT = 2
UNRELIABLE = 3
WORKER_DIED = 4
# As in a shell, a command that a signal stops ends with 128 plus the signal's number.
INTERRUPTED = 130
PIPE_CLOSED = 141
TERMINATED = 143


class _Terminated(KeyboardInterrupt):
    """SIGTERM arrived. Like Ctrl-C, it unwinds the work, which stops the workers."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Make sure that Ctrl-C and SIGTERM end the block with their own exception.

    An import may turn that exception into another, and the compiler's hooks may lose it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[type[KeyboardInterrupt]] = []
    hook = sys.unraisablehook

    def on_signal(number: int, _: Any) -> None:
        received.append(_Terminated if number == signal.SIGTERM else KeyboardInterrupt)
        raise received[0]

    def on_lost_error(lost: Any) -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            os._exit(TERMINATED if lost.exc_type is _Terminated else INTERRUPTED)
        hook(lost)

    handlers = {x: signal.signal(x, on_signal) for x in (signal.SIGINT, signal.SIGTERM)}
    sys.unraisablehook = on_lost_error
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        sys.unraisablehook = hook
        if received:
            raise received[0]


def _with_checkpoint(message: str, args: Namespace) -> str:
    """The message on a run that ended early, and how to go on if it kept a checkpoint."""
    path = getattr(args, "checkpoint", None)
    if path is None or not os.path.exists(os.path.expanduser(path)):
        return message
    return f"{message} The finished windows are kept in {path}: run the same command to go on."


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
    except _Terminated:
        console.fail(_with_checkpoint("Stopped by SIGTERM.", args))
        return TERMINATED
    except WorkerDied as error:
        console.fail(_with_checkpoint(str(error), args))
        return WORKER_DIED
    except KeyboardInterrupt:
        console.say(_with_checkpoint("Interrupted.", args))
        return INTERRUPTED
    except BrokenPipeError:
        # Or Python would report the same error when it flushes at exit.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        console.fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        console.fail("Out of memory. Use fewer observations, series or draws.")
    except ValueError as error:
        console.fail(error)
    return BAD_INPUT


def program() -> int:
    """Run `main` in a process that does nothing else, and so may tune the garbage collector."""
    # The imports make a million lasting objects, and the work makes hardly any reference cycles.
    # With its usual thresholds the collector would take a third of a short command's time.
    gc.set_threshold(100_000, 20, 20)
    try:
        return main()
    finally:
        gc.freeze()
