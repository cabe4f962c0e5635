"""Many seeded trials: on local cores or a cluster, with a cache if wanted."""

import os
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial

import joblib
import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.check import Array
from ptls._core.extras import require
from ptls._core.parallel import as_finished
from ptls._core.progress import progress
from ptls.experiments._cache import PACKAGES, Cache, loaded
from ptls.result import ConvergenceWarning, warn

Trial = Callable[[int], Mapping[str, ArrayLike]]
_WARNINGS = "_warnings"  # The entry in which a trial's warnings travel.
_lock, _listening = threading.Lock(), ExitStack()
_heard: dict[int, list[list[str]]] = {}  # By thread: a list for each trial under way.


def run_trials(
    trial: Trial,
    trials: int,
    *,
    seed: int = 0,
    workers: int = -1,
    scheduler: str | None = None,
    cache: str | os.PathLike[str] | None = None,
) -> dict[str, Array]:
    """Call `trial` with many seeds, and stack what it returns.

    The numbers depend on `seed` alone, not on where or in what order trials run, and
    a longer run starts with the trials of a shorter one.

    Parameters
    ----------
    trial : callable
        Takes an integer seed and returns a dict of numbers or arrays. Give it other
        settings with `functools.partial`. The seed has 64 bits, which suits
        `numpy.random.default_rng`; scikit-learn and `RandomState` need
        ``seed % 2**32``. Its warnings are passed on as one `ConvergenceWarning`.
    trials : int
    seed : int
    workers : int
        The number of local processes; -1 is one a core. With 1 and no `scheduler`, the
        trials run in this process, whatever joblib's backend is.
    scheduler : str, optional
        The address of a Dask scheduler, to use in place of the active joblib backend.
    cache : str or path, optional
        A folder that keeps each finished trial, so that a rerun does only the rest.
        Entries are matched on the seed, on `trial` and all that it refers to, and on
        the source of every loaded module; not on files that it opens. After editing a
        module, restart Python: until then nothing is reused.

    Returns
    -------
    dict of ndarray
        Each entry has one row a trial.

    Examples
    --------
    >>> import ptls
    >>> from ptls.experiments import SCENARIOS, run_trials
    >>> def trial(seed):
    ...     problem = SCENARIOS[1].draw(seed=seed)
    ...     return {"error": ptls.solve(problem.A, problem.b, 0.02).x - problem.x_true}
    >>> run_trials(trial, 3, workers=1)["error"].shape
    (3, 40)
    """
    if not callable(trial):
        raise TypeError(f"trial must be a function of a seed, not {trial!r}")
    trials, workers = check.count("trials", trials), check.workers(workers)
    sequence = np.random.SeedSequence(check.count("seed", seed, minimum=0))
    seeds = sequence.generate_state(trials, np.uint64).tolist()
    store = Cache(cache, trial) if cache else None
    done = {s: row for s in seeds if store and (row := store.read(s)) is not None}
    missing = [s for s in seeds if s not in done]

    with cluster(scheduler), progress(trials, "trial", initial=len(done)) as bar:
        tasks = [partial(_run, trial, s, bool(store)) for s in missing]
        for i, row in as_finished(tasks, -1 if scheduler else workers, "processes"):
            done[missing[i]] = row
            if store:
                store.write(missing[i], row)
            bar.update()

    rows = [done[s] for s in seeds]
    if said := Counter(str(text) for row in rows for text in row.pop(_WARNINGS)):
        warn(f"The trials gave {said.total()} warning(s), first: {next(iter(said))}")
    return _stacked(rows)


def _stacked(rows: list[dict[str, Array]]) -> dict[str, Array]:
    stacks = {}
    for name, count in Counter(name for row in rows for name in row).items():
        if count < len(rows):
            text = f"{name!r} is left out: only {count} of {len(rows)} trials gave it"
            warnings.warn(text, stacklevel=3)
        elif name != PACKAGES:
            if len(shapes := sorted({row[name].shape for row in rows})) > 1:
                raise ValueError(
                    f"trial must return one shape for {name!r}, but gave "
                    f"{shapes[0]} and {shapes[1]}"
                )
            stacks[name] = np.stack([row[name] for row in rows])
    return stacks


def _run(trial: Trial, seed: int, cached: bool) -> dict[str, Array]:
    # A trial's own folds are too small to be worth a trip back to a cluster.
    with _hearing() as said, joblib.parallel_config(backend="threading"):
        returned = trial(seed)
    if not isinstance(returned, Mapping):
        raise TypeError(f"trial must return a dict, not a {type(returned).__name__}")
    row = {name: np.asarray(value) for name, value in returned.items()}
    if bad := [name for name in row if row[name].dtype == object]:
        raise TypeError(
            f"trial must return numbers or arrays, but {bad[0]!r} is neither"
        )
    packages = np.array(loaded() if cached else "")
    return row | {_WARNINGS: np.array(said, str), PACKAGES: packages}


@contextmanager
def _hearing() -> Iterator[list[str]]:
    """Collect this thread's warnings. All the trials of a process share one hook."""
    thread, said = threading.get_ident(), list[str]()
    with _lock:
        if not _heard:
            _listening.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = _hear
        _heard.setdefault(thread, []).append(said)
    try:
        yield said
    finally:
        with _lock:
            _heard[thread].pop()
            if not _heard[thread]:
                del _heard[thread]
            if not _heard:
                _listening.close()


def _hear(message: Warning | str, *_: object, **__: object) -> None:
    heard = dict(_heard)  # A thread that runs no trial may be working for one.
    trials = heard.get(threading.get_ident()) or next(iter(heard.values()), None)
    if trials:
        trials[-1].append(str(message))


@contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Make the Dask cluster at `scheduler` joblib's backend, if there is one."""
    with ExitStack() as stack:
        if scheduler:
            distributed = require("distributed", "distributed", "A Dask scheduler")
            try:
                stack.enter_context(distributed.Client(scheduler, timeout=10))
            except (OSError, ValueError, TypeError) as error:
                raise ValueError(
                    f"scheduler {scheduler!r} cannot be reached: {error}"
                ) from None
            stack.enter_context(joblib.parallel_config(backend="dask"))
        yield
