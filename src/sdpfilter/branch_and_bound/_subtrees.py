"""Spreads subtrees over the workers of an executor."""

from __future__ import annotations

import heapq
import os
import pickle
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from sdpfilter._warnings import warn
from sdpfilter.branch_and_bound._constants import MOST_FAILURES, MOST_LENT, SLICE
from sdpfilter.branch_and_bound._tree import Node, Search, Tree

_kept = threading.local()


def _explore(token: int, task: bytes, tree: Tree, seconds: float) -> Tree:
    """On a worker, which compiles the task only the first time."""
    began = time.perf_counter()
    if getattr(_kept, "token", None) != token:
        _kept.search, _kept.token = Search(pickle.loads(task)), token
    _kept.search.run(tree, time.perf_counter() + SLICE, began + seconds, lambda: None)
    return tree


def count_workers(executor: Any) -> int:
    client = getattr(executor, "_client", executor)  # Dask's
    if hasattr(client, "nthreads"):
        return max(sum(client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class Pool:
    """A box stays in the tree until its worker's answer is in, so a lost worker loses none."""

    def __init__(self, executor: Any, search: Search, tree: Tree) -> None:
        self.executor, self.search, self.tree = executor, search, tree
        self.workers, self.failures = count_workers(executor), list[BaseException]()
        self._task = secrets.randbits(64), pickle.dumps(search.task)
        self._lent: dict[Future[Tree], tuple[list[Node], int]] = {}

    def _lend(self, deadline: float) -> None:
        """Each idle worker gets every so-manyth box, so that all get some of the lowest."""
        tree, busy = self.tree, {id(node) for nodes, _ in self._lent.values() for node in nodes}
        enough = self.search.task.goal.enough(tree.cutoff)
        free = sorted(node for node in tree.nodes if id(node) not in busy and node.bound < enough)
        # A spare task waits in the executor's queue, so no worker waits for this process.
        idle = self.workers + 1 - len(self._lent)
        for first in range(min(idle, len(free))):
            nodes = free[first :: self.workers + 1 if len(free) > self.workers else idle][
                :MOST_LENT
            ]
            part = Tree(list(nodes), cutoff=tree.cutoff, count=tree.count, searched=tree.searched)
            future = self.executor.submit(
                _explore, *self._task, part, deadline - time.perf_counter()
            )
            self._lent[future] = nodes, tree.count

    def _take_back(self, future: Future[Tree]) -> None:
        tree, (nodes, count) = self.tree, self._lent.pop(future)
        part, gone = future.result(), set(map(id, nodes))
        left = [node for node in tree.nodes if id(node) not in gone] + part.nodes
        heapq.heapify(left)
        tree.offer(part.best)
        tree.offer(part.ray)
        tree.floor, tree.searched = min(tree.floor, part.floor), max(tree.searched, part.searched)
        tree.nodes, tree.count = left, tree.count + part.count - count
        self.failures = []

    def run(self, deadline: float, report: Callable[[], None]) -> None:
        """Until no box is worth lending, the deadline passes, or the workers keep failing."""
        try:
            while time.perf_counter() < deadline and len(self.failures) < MOST_FAILURES:
                try:
                    self._lend(deadline)
                    if not self._lent or self.tree.is_unbounded:
                        return
                    for future in wait(self._lent, SLICE, FIRST_COMPLETED).done:
                        self._take_back(future)
                except Exception as error:
                    self.failures.append(error)
                report()
        finally:
            for future in self._lent:
                future.cancel()
        if len(self.failures) >= MOST_FAILURES:
            warn(f"the workers failed ({self.failures[-1]!r}), so the search goes on without them")
