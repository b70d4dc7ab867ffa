"""Joining the other processes of a solve."""

import ipaddress
import os
import socket
import threading
from argparse import Namespace

from jaxmcf.cli.terminal import say
from jaxmcf.model import checks
from jaxmcf.model.errors import InputError

PATIENCE = 30  # seconds of silence after which a process counts as lost
JOINING_SECONDS = 120  # that a process waits for the others to start
NOT_JOINED = 1  # the exit status, as for any run that is stopped early
HIGHEST_PORT = 65535


def join(options: Namespace) -> None:
    """Connect to the other processes, if the options name any. The backend is then `jax`."""
    flags = options.coordinator, options.processes, options.process
    if flags == (None, None, None):
        return
    if None in flags or options.backend == "cpu":
        raise InputError(
            "several processes need --coordinator, --processes and --process, and the backend jax"
        )
    checks.setting(options.processes, "--processes", least=1)
    checks.setting(options.process, "--process", most=options.processes - 1)
    host, _, port = options.coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) <= HIGHEST_PORT):
        raise InputError(f"--coordinator is {options.coordinator!r}; give HOST:PORT")
    address = _free_address(host.strip("[]"), int(port)) if options.process == 0 else None
    import jax

    def give_up() -> None:
        say(f"error: not all {options.processes} processes joined at {host}:{port} in {JOINING_SECONDS} s")
        os._exit(NOT_JOINED)

    # JAX aborts the process when its own wait ends, so this one ends first.
    options.backend, waiting = "jax", threading.Timer(JOINING_SECONDS, give_up)
    waiting.start()
    try:
        jax.distributed.initialize(
            *flags,
            cluster_detection_method="deactivate",  # under Slurm or MPI it would leave a process only one GPU
            initialization_timeout=JOINING_SECONDS + PATIENCE,
            heartbeat_timeout_seconds=PATIENCE,
            coordinator_bind_address=address,
        )
    finally:
        waiting.cancel()


def listening_address(host: str) -> str:
    """The address at which the coordinator listens, which is that of `host`.

    Many systems give their own name a loopback address, which no other machine can reach. The coordinator
    then listens at every address.
    """
    address = str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    is_own_name = ipaddress.ip_address(address).is_loopback and host not in (address, "localhost")
    return "0.0.0.0" if is_own_name else address


def _free_address(host: str, port: int) -> str:
    """The coordinator's address and port, if they are free. JAX would crash if they were not."""
    try:
        address = listening_address(host)
        socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        ).close()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"--coordinator: process 0 cannot listen at {host}:{port} ({reason})") from None
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
