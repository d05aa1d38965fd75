"""The `frmap` command: argument parsing and printing, nothing else.

Numerical libraries are imported inside the commands, so that `--help` is quick.
"""

import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from frmap._version import __version__
from frmap.cli import inspect, predict, run, write
from frmap.cli.printing import complain
from frmap.errors import FrmapError, FrmapWarning

BAD_INPUT, INTERRUPTED = 2, 130

app = App(
    name="frmap",
    help="Faraday rotation and ionospheric TEC maps from quad-pol SAR scenes.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for order, command in enumerate(
    (
        run.demo,
        inspect.info,
        run.run,
        write.correct,
        write.convert,
        predict.predict,
        write.simulate,
        inspect.compare,
        inspect.targets,
    )
):
    app.command(command, sort_key=order)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        with warnings.catch_warnings():
            # They are kept in the result, and printed from there.
            warnings.simplefilter("ignore", FrmapWarning)
            return int(
                app(sys.argv[1:] if arguments is None else arguments, exit_on_error=False) or 0
            )
    except CycloptsError:
        return BAD_INPUT  # Cyclopts has printed it.
    except FrmapError as error:
        complain(f"Error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("Interrupted.")
        return INTERRUPTED
