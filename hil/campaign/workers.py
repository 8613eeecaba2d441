"""Making runs on local processes or on a Dask cluster. Outcomes come as they finish."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection

from fusion.errors import InputError
from fusion.navigator import warm_up
from fusion.prediction.world import cores
from hil.campaign import sources
from hil.campaign.maps import MapRun
from hil.campaign.outcome import AnyRun, Outcome, execute, failure
from hil.campaign.plan import code_digest

Outcomes = Generator[Outcome, None, None]
_CONNECT_S = 10
_DIED = "its process died, perhaps for lack of memory"


def compile_for(runs: Sequence[AnyRun]) -> None:
    """Fill the cache of kernels once, or every process would compile its own."""
    kinds = {r.method if isinstance(r, MapRun) else r.setting_name: r for r in reversed(runs)}
    for run in kinds.values():
        with suppress(Exception):  # the run itself will tell
            if isinstance(run, MapRun):
                run.warm_up()
            else:
                warm_up(run.source.load().settings)


def locally(runs: Sequence[AnyRun], jobs: int | None) -> Outcomes:
    """Each process is a pool of its own, so that its death costs one run and no more."""
    if (jobs := jobs or cores()) == 1:
        yield from map(execute, runs)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    waiting, pools = deque(runs), []
    busy: dict[Future[Outcome], tuple[ProcessPoolExecutor, AnyRun]] = {}

    def start(pool: ProcessPoolExecutor | None) -> None:
        if not waiting:
            return
        if pool is None:
            pools.append(pool := ProcessPoolExecutor(1, context, _follow, (lifeline,)))
        try:
            future = pool.submit(execute, waiting[0])
        except BrokenProcessPool:
            start(None)
        else:
            busy[future] = pool, waiting.popleft()

    try:
        for _ in range(jobs):
            start(None)
        while busy:
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, run = busy.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                start(None if died else pool)
                yield failure(run, _DIED) if died else future.result()
    finally:
        if busy:
            held.close()
        for pool in pools:
            pool.shutdown()
        held.close()
        lifeline.close()


def _follow(lifeline: Connection) -> None:
    """End this worker when the campaign ends, however it does."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(runs: Sequence[AnyRun], address: str) -> Outcomes:
    """The scheduler gives a lost worker's runs to the others."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'navfuse[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from error
    with client:
        try:
            client.run(sources.forget)
        except ImportError as error:
            raise InputError(f"--scheduler {address}: install navfuse on every worker") from error
        futures = client.map(_execute_with, runs, code=code_digest(), pure=False)
        run_of = dict(zip(futures, runs, strict=True))
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield failure(run_of[future], _DIED)
            except CancelledError as error:
                remedy = "the same command takes up the rest"
                raise InputError(f"--scheduler {address}: was lost; {remedy}") from error
            except Exception as error:
                yield failure(run_of[future], f"{type(error).__name__}: {error}")


def _execute_with(run: AnyRun, code: str) -> Outcome:
    if code != code_digest():
        return failure(run, "its worker has another navfuse; install the same, and restart it")
    return execute(run)
