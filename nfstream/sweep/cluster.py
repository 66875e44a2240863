"""Spreading tasks over a Dask cluster: the user's own, or one made of this machine's cores."""

import logging
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from nfstream.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 10
_log = logging.getLogger(__name__)


def spread(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    scheduler: str | None = None,
    workers: int | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(items[index]))` as each finishes. Dask runs a dead worker's tasks again.

    With no `scheduler`, it starts `workers` processes on loopback, by default one a core.
    """
    if not items:
        return
    from distributed import KilledWorker, as_completed

    with _client(scheduler, workers, len(items)) as client:
        futures = client.map(function, items, pure=False)
        places = {future.key: index for index, future in enumerate(futures)}
        finished = as_completed(futures, loop=client.loop)
        del futures  # so that the cluster forgets each result once it is fetched
        try:
            for future in finished:
                yield places[future.key], future.result()
        except KilledWorker:
            raise ConnectionError("one task ended several workers in turn; they may lack memory") from None
        except CancelledError:
            raise ConnectionError("the Dask scheduler went away") from None


@contextmanager
def _client(scheduler: str | None, workers: int | None, tasks: int) -> Iterator[Any]:
    from dask.system import CPU_COUNT
    from distributed import Client
    from distributed.comm import get_address_host_port

    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # failures reach us as exceptions
    if scheduler is None:
        cluster = _local_cluster(min(workers or CPU_COUNT, tasks))
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client
        return
    try:
        get_address_host_port(scheduler)  # a Client with a malformed address takes long to give up
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = "no Dask scheduler answers there" if isinstance(error, OSError) else str(error)
        raise InputError(
            f"--scheduler {scheduler}: {cause}; expected an address such as tcp://HOST:8786"
        ) from None
    with client:
        if not client.nthreads():
            _log.warning("the scheduler at %s has no workers yet; waiting for one", scheduler)
        yield client


def _local_cluster(workers: int) -> Any:
    """Its processes inherit a blocked SIGINT, so that Ctrl-C reaches only us and prints no traceback."""
    from distributed import LocalCluster

    resource_tracker.ensure_running()  # or its start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},  # its health pages
            silence_logs=logging.CRITICAL,
            memory_limit=0,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
