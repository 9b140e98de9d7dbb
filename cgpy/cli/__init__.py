"""The `cgpy` command: parse arguments, call the library, print."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

import typer

from cgpy.cli.app import app
from cgpy.cli.terminal import as_flags, complain, erase_progress
from cgpy.errors import InputError
from cgpy.runtime.extras import MissingExtraError


def main() -> None:
    """Run the command in a process of its own."""
    # Importing JAX makes millions of lasting objects, which the default would scan over and over.
    gc.set_threshold(200_000, 20, 100)
    signal.signal(signal.SIGINT, _stop)
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def _stop(*_: object) -> None:
    """Leave at once: an exception would wait for the chains that other threads are running."""
    erase_progress()
    os._exit(130)


def run(arguments: Sequence[str]) -> int:
    """Run the command and return its exit code. Any failure is one line on standard error."""
    try:
        return app(arguments or ["--help"], prog_name="cgpy", standalone_mode=False) or 0
    except typer.TyperException as error:
        complain(f"{error.format_message()} (See --help.)")
        return 2
    except InputError as error:
        complain(as_flags(str(error)))
    except MemoryError:
        complain("Out of memory: use fewer --draws or --chains, or a smaller file.")
    except (MissingExtraError, OSError) as error:
        complain(str(error))
    except Exception as error:
        if os.environ.get("CGPY_DEBUG"):
            raise
        complain(f"Unexpected {type(error).__name__}: {error} (CGPY_DEBUG=1 shows where.)")
    return 1
