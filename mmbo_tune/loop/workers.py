"""Evaluating a loop's tasks on this machine, side by side in threads."""

import queue
import threading
import time
from dataclasses import replace
from functools import partial

from mmbo_tune.loop.tasks import CancelledError, Ending, Evaluate, Task, attempt
from mmbo_tune.loop.tuning import Loop


def run_here(loop: Loop, evaluate: Evaluate, *, patience: float = 0.0) -> None:
    """Evaluate tasks until the loop has no more.

    After an interruption, running tasks get ``patience`` seconds to clean up. A single worker that
    needs none runs in the calling thread, where Ctrl-C and a debugger reach it.
    """
    endings: queue.SimpleQueue[tuple[Task, Ending]] = queue.SimpleQueue()
    interrupted, threads = threading.Event(), dict[int, threading.Thread]()
    inline = loop.job.workers == 1 and not patience

    def check() -> None:
        if interrupted.is_set() or loop.clock.left <= 0:
            raise CancelledError

    def work(task: Task) -> None:
        try:
            endings.put((task, attempt(evaluate, task)))
        except BaseException as error:  # such as a KeyboardInterrupt, which is for the caller
            endings.put((task, Ending("refused", error=error)))

    try:
        with loop.running():
            while True:
                while len(threads) < loop.job.workers and (task := loop.next_task()):
                    worker = min(set(range(len(threads) + 1)) - threads.keys())
                    send = partial(loop.send, task.number)
                    task = replace(task, worker=worker, send=send, check=check)
                    threads[worker] = threading.Thread(target=work, args=(task,), daemon=True)
                    threads[worker].run() if inline else threads[worker].start()
                if not threads:
                    return
                task, ending = endings.get()
                del threads[task.worker]
                loop.end(task.number, ending)
    finally:
        interrupted.set()
        deadline = time.monotonic() + patience
        for thread in filter(threading.Thread.is_alive, threads.values()):
            thread.join(max(deadline - time.monotonic(), 0.0))
        while not endings.empty():
            task, ending = endings.get()
            if ending.kind in ("complete", "pruned"):
                loop.end(task.number, ending)
