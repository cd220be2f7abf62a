"""The `gridrisk` command. Exit status: 0 done, 2 bad input, 1 anything else."""

import os
import signal
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

import gridrisk
from gridrisk.cli import commands
from gridrisk.cluster.children import ONE_THREAD
from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.runs.quiet import is_debugging, silence_permanently
from gridrisk.runs.terminal import say

COMMANDS = {command.__name__: command for command in commands.IN_HELP_ORDER}


def build_app() -> App:
    app = App(
        name="gridrisk",
        help="How likely the lights are to go out, where, and why.",
        version=gridrisk.__version__,
        default_parameter=Parameter(negative=(), show_default=False),
        suppress_keyboard_interrupt=False,
        result_action="return_value",
    )
    for place, command in enumerate(COMMANDS.values()):
        app.command(command, sort_key=place)
    return app


def status_of(arguments: Sequence[str]) -> int:
    """Run a command, print its errors, and return its exit status."""
    try:
        build_app()(list(arguments), exit_on_error=False, print_error=False)
    except CycloptsError as error:
        return _fail(2, str(error))
    except InputError as error:
        return _fail(2, *map(str, error.faults))
    except KeyboardInterrupt as error:
        return _fail(1, "interrupted" + _resume_hint(error))
    except Exception as error:
        if is_debugging():
            raise
        if isinstance(error, RunError):
            return _fail(1, str(error) + _resume_hint(error))
        return _fail(1, f"{type(error).__name__}: {error} (GRIDRISK_DEBUG=1 shows where)")
    return 0


def _resume_hint(error: BaseException) -> str:
    """The error's last note, which is the outermost job's advice on how to resume."""
    return "".join(f"; {note}" for note in getattr(error, "__notes__", [])[-1:])


def _fail(status: int, *messages: str) -> int:
    for message in messages:
        say(f"error: {message}", "red", stderr=True)
    return status


def main() -> None:
    for name, value in ONE_THREAD.items():  # the driver's idle BLAS threads would spin on the workers' cores
        os.environ.setdefault(name, value)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # A batch system or `docker stop` gives this notice, which is time enough to save a checkpoint.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    silence_permanently()
    sys.exit(status_of(sys.argv[1:]))
