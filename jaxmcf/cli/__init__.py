"""The command line."""

import atexit
import gc
import os
from collections.abc import Sequence

from jaxmcf.cli.arguments import parser
from jaxmcf.cli.commands import BAD_INPUT, STOPPED_EARLY
from jaxmcf.cli.terminal import notices, say
from jaxmcf.driver.stopping import terminating_like_ctrl_c
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.backend import DeviceError
from jaxmcf_kernels.runtime.processes import ClusterError

COLLECTION_THRESHOLD = 100_000  # new objects; reading and loading compiled code make many, and no garbage


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. `arguments` are by default those of the process."""
    if arguments is None:
        # What is imported lasts until the process ends, so the collector need not look at it, even then.
        gc.freeze()
        atexit.register(gc.freeze)
        gc.set_threshold(COLLECTION_THRESHOLD)
    try:
        options = parser().parse_args(arguments)
        if arguments is None and getattr(options, "backend", None) == "cpu":
            os.environ["JAX_PLATFORMS"] = "cpu"  # JAX would otherwise start every device that it finds
        with notices(), terminating_like_ctrl_c():
            return options.run(options)
    except InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except DeviceError as error:
        say(f"error: {error}; try --backend cpu")
        return STOPPED_EARLY
    except ClusterError as error:
        say(f"error: {error}")
        os._exit(STOPPED_EARLY)  # at exit JAX would wait for the lost process
    except KeyboardInterrupt:
        say("interrupted")
        return STOPPED_EARLY
