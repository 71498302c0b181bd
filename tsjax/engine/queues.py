"""The trials that wait for a lane, by family and program, and the programs that they share."""

import collections
import dataclasses
import itertools
import math
import threading
from collections.abc import Iterable, MutableMapping
from concurrent.futures import Executor, Future
from weakref import WeakKeyDictionary

import jax

from tsjax.data.windows import Rows
from tsjax.engine.family import Family
from tsjax.engine.plan import Plan
from tsjax.engine.programs import Programs
from tsjax.engine.timeline import Timeline
from tsjax.spec.trial import Trial
from tsjax.train.cost import nbytes
from tsjax.train.start import state_shapes

# Bytes of weights. A larger ridge fills the cores with its products, so a second would only take
# more memory.
_LARGE_RIDGE = 2**27


@dataclasses.dataclass(eq=False)
class Queue:
    """The trials of a family that are ready for one of its programs."""

    family: Family
    program: int
    """The phase that it runs, or 0 if it runs them all."""
    waiting: collections.deque[Trial] = dataclasses.field(default_factory=collections.deque)
    packs: int = 0
    """Running now."""
    most_packs: int | None = None
    """As many as memory holds, once that is known."""


def _turn(queue: Queue) -> tuple[int, ...]:
    """Finish what has begun; then avoid waiting on another worker's compilation; then take the
    longest horizon, so that the last trial to end is a short one."""
    return -queue.program, queue.packs, -queue.family.horizon


class Queues:
    """Hands work to the workers. Every method may be called from any thread."""

    def __init__(self, plan: Plan, timeline: Timeline, deterministic: bool) -> None:
        self._timeline, self._deterministic = timeline, deterministic
        self._packs_a_device = plan.workers if len(plan.devices) == 1 else 1
        self._running: collections.Counter[jax.Device] = collections.Counter()
        self._queues = {
            family: [Queue(family, i) for i in range(family.programs)] for family in plan.families
        }
        self._all = [queue for phases in self._queues.values() for queue in phases]
        for family, (queue, *_) in self._queues.items():
            if family.is_solved and nbytes(state_shapes(family.task()).variables) > _LARGE_RIDGE:
                queue.most_packs = 1
        self._family = {trial.id: family for family in plan.families for trial in family.trials}
        self._programs: dict[Family, dict[object, Programs]] = collections.defaultdict(dict)
        self._rows: dict[tuple[object, ...], Rows] = {}
        self._changed = threading.Condition()
        self._compiling: MutableMapping[Programs, list[Future[object]]] = WeakKeyDictionary()
        self._compiling_lock = threading.Lock()

    def put(self, trials: Iterable[Trial], phase: int = 0) -> None:
        with self._changed:
            for trial in trials:
                family = self._family[trial.id]
                self._queues[family][family.program_of(phase)].waiting.append(trial)
            self._changed.notify_all()

    def take(self, queue: Queue, count: int) -> list[Trial]:
        with self._changed:
            return [queue.waiting.popleft() for _ in range(min(count, len(queue.waiting)))]

    def begin(self, stop: threading.Event) -> tuple[Queue, list[Trial]] | None:
        """The next pack's queue and first trials. None when all work is over, or on `stop`."""
        with self._changed:
            while not stop.is_set():
                if ready := [queue for queue in self._all if queue.waiting and self._fits(queue)]:
                    queue = min(ready, key=_turn)
                    queue.packs += 1
                    self._running.update(queue.family.devices)
                    return queue, self.take(queue, queue.family.lanes)
                if not self._running.total():
                    break
                self._changed.wait(0.2)
            return None

    def _fits(self, queue: Queue, more: int = 1) -> bool:
        """Whether its devices and their memory have room for so many more packs."""
        running = max(self._running[device] for device in queue.family.devices)
        return running + more <= min(self._packs_a_device, queue.most_packs or math.inf)

    def upcoming(self, queue: Queue, count: int) -> list[Queue]:
        """Up to so many queues whose packs are likely to follow this one's, in their order."""
        with self._changed:
            waiting = sorted((q for q in self._all if q.waiting and q is not queue), key=_turn)
            later = (self._queues[q.family][q.program :] for q in [queue, *waiting])
            return list(dict.fromkeys(itertools.chain.from_iterable(later)))[1 : count + 1]

    def is_crowded(self, queue: Queue) -> bool:
        """Whether more packs have begun than memory holds, as the first ones may."""
        with self._changed:
            return not self._fits(queue, more=0)

    def end(self, queue: Queue, more_to_come: bool) -> None:
        """A pack is over. A family with nothing left to do lets go of its programs."""
        with self._changed:
            queue.packs -= 1
            self._running.subtract(queue.family.devices)
            idle = not any(q.waiting or q.packs for q in self._queues[queue.family])
            if idle and not more_to_come:
                self._programs.pop(queue.family, None)
            self._changed.notify_all()

    def programs(self, family: Family, phase: int, lanes: int, finished: bool = False) -> Programs:
        """Those that run a phase with so many lanes. `finished` is as in `Trial.task`."""
        with self._changed:
            known, key = self._programs[family], (family.program_of(phase), lanes, finished)
            if key not in known:
                task, how = family.task(key[0], finished), (self._deterministic, family.is_short)
                known[key] = Programs(task, lanes, family.devices, self._timeline, *how)
            return known[key]

    def compile(self, family: Family, programs: Programs, pool: Executor) -> list[Future[object]]:
        """Have the programs compiled, unless that is under way or done.

        What failed is tried again, since a compilation beside a full pack may lack memory.
        """
        with self._compiling_lock:
            jobs = self._compiling.get(programs, [])
            if not jobs or any(job.done() and job.exception() for job in jobs):
                self._compiling[programs] = list(map(pool.submit, family.compilations(programs)))
            return self._compiling[programs]

    def rows(self, family: Family, programs: Programs) -> Rows:
        """The family's series on the programs' devices, shared by all packs that read it."""
        key = (*family.sources, family.horizon, programs.mesh)
        with self._changed:
            if key not in self._rows:
                self._rows[key] = jax.device_put(family.rows(), programs.shared)
            return self._rows[key]
