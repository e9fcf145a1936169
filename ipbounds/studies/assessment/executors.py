"""Running one function over a stream of chunks: here, on all cores, or on a Dask cluster. Results keep their order."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import lru_cache
from typing import Any, TypeVar

from ipbounds._version import __version__
from ipbounds.errors import InputError, SolverError
from ipbounds.model.settings import Settings

Item = TypeVar("Item")
Out = TypeVar("Out")
MOST_WORKERS = 256
CONNECT_SECONDS = 10
SECONDS_WITHOUT_WORKERS = 60
_SECONDS_WORTH_A_POOL = 3.0
_AHEAD_PER_WORKER = 3


def run_chunks(
    work: Callable[[Item], Out], chunks: Iterable[Item], count: int, workers: int | None, scheduler: str | None
) -> Generator[Out, None, None]:
    """`work` on each of `count` chunks. Only a few are in flight at once, so memory does not grow with their number."""
    pending = iter(chunks)
    if scheduler is not None:
        yield from _on_cluster(work, pending, scheduler)
        return
    cores = min(Settings(workers=workers).cores, count, MOST_WORKERS)
    if workers is None or cores < 2:
        # Starting processes takes about a second, which a small table would never win back.
        spent = 0.0
        for done, chunk in enumerate(pending, 1):
            started = time.monotonic()
            answer = work(chunk)
            spent += time.monotonic() - started
            yield answer
            left = count - done
            if min(cores, left) > 1 and spent / done * left > _SECONDS_WORTH_A_POOL:
                break
        else:
            return
    yield from _in_processes(work, pending, cores)


def _in_order(
    submit: Callable[[Item], Any], wait: Callable[[Any], Out], chunks: Iterator[Item], ahead: Callable[[], int]
) -> Iterator[Out]:
    flying: deque[Any] = deque()
    for chunk in chunks:
        flying.append(submit(chunk))
        while len(flying) >= ahead():
            yield wait(flying.popleft())
    while flying:
        yield wait(flying.popleft())


def _packed(work: Callable[..., Any], dumps: Callable[[Any], bytes]) -> bytes:
    try:
        return dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"the problem cannot be sent to other processes ({error}); define its functions in a module, "
            "or use workers=1"
        ) from None


@lru_cache(maxsize=64)
def _unpacked(packed: bytes, thread: int) -> Callable[[Any], Any]:
    """A Dask worker runs several threads, and a model may keep state, so each has its own copy."""
    return pickle.loads(packed)


def _run(version: str, packed: bytes, chunk: Any) -> Any:
    if version != __version__:
        raise InputError(f"a worker has ipbounds {__version__}, but this is {version}; install the same on all")
    return _unpacked(packed, threading.get_ident())(chunk)


def _in_processes(work: Callable[[Item], Out], chunks: Iterator[Item], cores: int) -> Iterator[Out]:
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    packed = _packed(work, pickle.dumps)
    others = set(multiprocessing.active_children())
    # Not fork: the threads of HiGHS and BLAS do not survive it.
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield from _in_order(
            lambda chunk: pool.submit(_run, __version__, packed, chunk),
            lambda future: future.result(),
            chunks,
            lambda: _AHEAD_PER_WORKER * cores,
        )
    except BrokenProcessPool:
        raise SolverError("a worker process died; it may have run out of memory") from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Ctrl-C is for the parent to handle, and a worker must not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _on_cluster(work: Callable[[Item], Out], chunks: Iterator[Item], address: str) -> Iterator[Out]:
    """The scheduler hands the chunks of a lost worker to the others."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler must be an address such as tcp://HOST:8786, not {address!r}")
    try:
        from distributed import Client, KilledWorker
        from distributed.protocol.pickle import dumps
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: pip install 'dask[distributed]', or install the extra [cluster]"
        ) from None
    from concurrent.futures import CancelledError

    packed = _packed(work, dumps)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            yield from _in_order(
                # As bytes, or Dask would search every cell for its own keys.
                lambda chunk: client.submit(_run_pickled, __version__, packed, dumps(chunk), pure=False),
                lambda future: _cluster_result(client, future),
                chunks,
                lambda: _AHEAD_PER_WORKER * max(1, sum(client.nthreads().values())),
            )
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            raise SolverError(f"the cluster at {address} could not finish the job: {error}") from None


def _run_pickled(version: str, packed: bytes, chunk: bytes) -> Any:
    return _run(version, packed, pickle.loads(chunk))


def _cluster_result(client: Any, future: Any) -> Any:
    while True:
        try:
            return future.result(timeout=SECONDS_WITHOUT_WORKERS)
        except TimeoutError:
            if not client.nthreads():
                raise SolverError("the Dask scheduler has no workers") from None
