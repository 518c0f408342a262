"""The command line."""

import sys

from .._extras import MissingExtraError, require


def main() -> None:
    """Run the command that the arguments name."""
    try:
        require("click", "The command line", "cli")
        from .commands import xpinv

        xpinv(prog_name="xpinv")
    except MissingExtraError as error:
        sys.exit(f"Error: {error}")
