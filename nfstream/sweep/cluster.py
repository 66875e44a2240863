"""Spreading tasks over a Dask cluster: the user's own, or one made of this machine's cores."""

import logging
import signal
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import chain, islice
from types import ModuleType
from typing import Any, TypeVar

from nfstream.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 10
_TASKS_A_THREAD = 3  # on the cluster at one time
_LEAST_TASKS = 8
_log = logging.getLogger(__name__)


def spread(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    scheduler: str | None = None,
    workers: int | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(item))` as each finishes. Dask runs a dead worker's tasks again.

    With no `scheduler`, it starts `workers` processes on loopback, by default one a core; the work of one is
    done in this process. Items are taken only as workers come free, so there may be any number.
    """
    waiting: Iterator[tuple[int, Item]] = enumerate(items)
    first = list(islice(waiting, 1 if scheduler else workers or _cores()))
    waiting = chain(first, waiting)
    if not first or (len(first) == 1 and not scheduler):
        yield from ((index, function(item)) for index, item in waiting)
        return
    from distributed import KilledWorker, as_completed

    with _client(scheduler, len(first)) as client:
        finished, places = as_completed(loop=client.loop), dict[Any, int]()

        def top_up() -> None:
            room = max(_LEAST_TASKS, _TASKS_A_THREAD * sum(client.nthreads().values())) - len(places)
            for index, item in islice(waiting, max(room, 0)):
                future = client.submit(function, item, pure=False)
                places[future.key] = index
                finished.add(future)

        try:
            top_up()
            for future in finished:
                result = places.pop(future.key), future.result()
                top_up()
                yield result
        except KilledWorker:
            raise ConnectionError("one task ended several workers in turn; they may lack memory") from None
        except (CancelledError, OSError) as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError("the Dask scheduler went away") from None


def _cores() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    from distributed import Client
    from distributed.comm import get_address_host_port

    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # failures reach us as exceptions
    if scheduler is None:
        with (
            _script_hidden(),
            _local_cluster(workers) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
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


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Or each new process would run the caller's script again, unless that tests `__name__`."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit a blocked SIGINT, so that Ctrl-C prints no traceback of theirs."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # or its start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    with _interrupts_held():
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},  # its health pages
            silence_logs=logging.CRITICAL,
            memory_limit=0,
        )
