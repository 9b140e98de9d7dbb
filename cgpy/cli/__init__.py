"""The `cgpy` command: parse arguments, call the library, print.

`app` declares the commands, and each has a module that does its work. That gathers the figures in
a report (`reports`), which `output` prints as JSON, as CSV or in words (`words`).
"""

import gc
import os
import signal
import sys
from collections.abc import Sequence

import typer

from cgpy.cli.app import app
from cgpy.cli.terminal import as_flags, erase_progress, print_error
from cgpy.errors import InputError
from cgpy.runtime.extras import MissingExtraError


def main() -> None:
    """Run the command in a process of its own."""
    # Importing JAX makes millions of lasting objects, which the default would scan over and over.
    gc.set_threshold(200_000, 20, 100)
    signal.signal(signal.SIGINT, _exit_at_once)
    code = run(sys.argv[1:])
    # Likewise, this spares the interpreter a last scan as it exits.
    gc.freeze()
    sys.exit(code)


def _exit_at_once(*_: object) -> None:
    """Handle Ctrl-C. An exception would wait for the chains that other threads are running."""
    erase_progress()
    os._exit(128 + signal.SIGINT)


def run(arguments: Sequence[str]) -> int:
    """Run the command and return its exit code: 2 for a wrong usage, and 1 for another failure.

    Any failure is one line on standard error.
    """
    try:
        return app(arguments or ["--help"], prog_name="cgpy", standalone_mode=False) or 0
    except typer.TyperException as error:
        print_error(f"{error.format_message()} (See --help.)")
        return 2
    except InputError as error:
        print_error(as_flags(str(error)))
    except MemoryError:
        print_error("Out of memory: use fewer --draws or --chains, or a smaller file.")
    except (MissingExtraError, OSError) as error:
        print_error(str(error))
    except Exception as error:
        if os.environ.get("CGPY_DEBUG"):
            raise
        print_error(f"Unexpected {type(error).__name__}: {error} (CGPY_DEBUG=1 shows where.)")
    return 1
