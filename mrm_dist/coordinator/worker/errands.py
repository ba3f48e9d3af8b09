"""Running a function on a worker through the connection that the worker itself has opened.

Dask's `Client.run` has the scheduler connect to the worker, which many firewalls forbid, and which
costs the scheduler a further open file.
"""

import asyncio
import itertools
import pickle
from collections.abc import Sequence

from distributed import Scheduler, Worker, get_worker

ERRAND, _ANSWER = "mrm_errand", "mrm_answer"


def accept_errands(worker: Worker | None = None) -> None:
    """With no worker given, this is a task on one."""
    own = worker or get_worker()

    def do(number: int, errand: bytes) -> None:
        try:
            answer = pickle.dumps(pickle.loads(errand)())
        except Exception as error:  # Raised here, it would close the worker.
            answer = pickle.dumps(error)
        own.batched_send({"op": _ANSWER, "number": number, "answer": answer})

    own.stream_handlers[ERRAND] = do


def relay_errands(dask_scheduler: Scheduler) -> None:
    """Give the scheduler the command `mrm_errand`. It has no answer from a worker that leaves."""
    if ERRAND in dask_scheduler.handlers:
        return
    numbers = itertools.count()
    awaited: dict[int, asyncio.Future[bytes]] = {}

    async def ask(worker: str, errand: bytes) -> bytes | None:
        number, stream = next(numbers), dask_scheduler.stream_comms.get(worker)
        answer = awaited[number] = asyncio.get_running_loop().create_future()
        if stream is not None:
            dask_scheduler.worker_send(worker, {"op": ERRAND, "number": number, "errand": errand})
        while stream is not None and dask_scheduler.stream_comms.get(worker) is stream:
            if (await asyncio.wait([answer], timeout=1))[0]:
                break
        del awaited[number]
        return answer.result() if answer.done() else None

    async def ask_all(workers: Sequence[str], errand: bytes) -> list[bytes | None]:
        return await asyncio.gather(*(ask(worker, errand) for worker in workers))

    def hear(worker: str, number: int, answer: bytes) -> None:
        if number in awaited:
            awaited[number].set_result(answer)

    dask_scheduler.handlers[ERRAND] = ask_all
    dask_scheduler.stream_handlers[_ANSWER] = hear
