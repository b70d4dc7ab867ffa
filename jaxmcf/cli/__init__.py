"""The command line."""

from collections.abc import Sequence

from jaxmcf.cli.arguments import parser
from jaxmcf.cli.commands import BAD_INPUT, STOPPED_EARLY
from jaxmcf.cli.terminal import notices, say
from jaxmcf.model.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = parser().parse_args(arguments)
        with notices():
            return options.run(options)
    except InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return STOPPED_EARLY
