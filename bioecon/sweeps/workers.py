"""Running tasks in other processes or on a Dask cluster, so that no failure of theirs is a hang or a traceback."""

import contextlib
import importlib
import itertools
import pickle
import queue
import signal
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import joblib

from bioecon.core.errors import InputError

Task = Callable[[], Any]

_CONNECTING = 10
_PATIENCE = 60
"""Seconds for which a cluster may have no worker, as while it starts or replaces one."""
_POLL = 0.5
_QUEUED = 4
"""Tasks sent ahead for each thread of a cluster."""


class WorkerLost(Exception):
    """The message says what happened, as a sentence."""


def on_processes(tasks: Iterable[Task], count: int) -> Generator[Any, None, None]:
    """The tasks' results, as they finish. With a count of 1 they run in this process."""
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.filterwarnings("ignore", module="joblib")  # it remarks on the tasks that an interruption cancels
        pool = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
        try:
            with _children_ignoring_interrupts() if count > 1 else contextlib.nullcontext():
                results = stack.enter_context(contextlib.closing(pool(joblib.delayed(task)() for task in tasks)))
            yield from results
        except BrokenExecutor:
            raise WorkerLost("a worker was killed. If memory ran out, use fewer workers.") from None


@contextlib.contextmanager
def _children_ignoring_interrupts() -> Iterator[None]:
    """A terminal sends Ctrl-C to every process. Those started here inherit a block on it, and this one stops them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def on_cluster(tasks: Iterable[Task], address: str) -> Generator[Any, None, None]:
    """The tasks' results, as they finish. None runs in this process, however small the cluster."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('scheduler: Dask is not installed. From the clone, run: pip install ".[dask]"') from None
    try:
        client: Any = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address} ({error}). Check the address.") from None
    with client:
        try:
            for worker, version in _versions(client).items():
                _require_our_version(worker, version)
            yield from _gather(client, iter(tasks))
        except KilledWorker:
            raise WorkerLost("the cluster's workers were killed, perhaps for want of memory.") from None
        except (OSError, CancelledError):
            raise WorkerLost(f"the connection to {address} was lost.") from None


def _versions(client: Any) -> dict[str, str | None]:
    """Of the code that each worker imports, which an editable install's metadata may not tell."""

    def version() -> str | None:  # nested, so that it is sent whole to a worker that lacks this module
        try:
            return importlib.import_module("bioecon").__version__
        except ImportError:
            return None

    return client.run(version)


def _our_version() -> str:
    return importlib.import_module("bioecon").__version__  # by name, as the package stands above every layer


def _require_our_version(worker: str, version: str | None) -> None:
    if version != _our_version():
        found = f"has bioecon {version}" if version else "cannot import bioecon"
        raise InputError(f"scheduler: the worker {worker} {found}. Install bioecon {_our_version()} on each.")


def _gather(client: Any, tasks: Iterator[Task]) -> Iterator[Any]:
    import cloudpickle

    # A nested function travels as code, and its task as bytes. So the scheduler needs no bioecon, and a worker that
    # joins late without it can say so.
    def point(task: bytes, wanted: str) -> tuple[str | None, Any]:
        try:
            version = importlib.import_module("bioecon").__version__
            return version, pickle.loads(task)() if version == wanted else None
        except ImportError:
            return None, None

    running, finished, staffed = set[Any](), queue.SimpleQueue[Any](), time.monotonic()
    while True:
        if client.status != "running":
            raise ConnectionError
        threads = sum(client.nthreads().values())
        staffed = time.monotonic() if threads else staffed
        for task in itertools.islice(tasks, max(_QUEUED * max(threads, 1) - len(running), 0)):
            future = client.submit(point, cloudpickle.dumps(task), _our_version(), pure=False)
            future.add_done_callback(finished.put)
            running.add(future)
        if not running:
            return
        if time.monotonic() - staffed > _PATIENCE:
            raise WorkerLost(f"the cluster has had no worker for {_PATIENCE} s. Start one.")
        try:
            future = finished.get(timeout=_POLL)
        except queue.Empty:
            continue
        running.remove(future)
        version, result = future.result()
        _require_our_version("that joined last", version)
        yield result
