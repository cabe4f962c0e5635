"""Run the chains until they agree and have missed nothing, and pool what they found."""

from dataclasses import dataclass, replace

import numpy as np

from ptls._core.check import Array
from ptls.posterior._chains import CHAINS, Chains, Run
from ptls.posterior._leads import Lead, Leads
from ptls.posterior._noise import is_too_costly, untidy
from ptls.posterior._sampler import MEAN, PROBABILITY, X

# The first run's rounds. Among collinear columns a chain keeps one explanation for tens
# of rounds, so an earlier agreement would prove nothing.
_FIRST, _FIRST_COLLINEAR = 20, 200
_RESTARTS, _PASSES = 30, 5
DRAWS_KEPT = 400
_DROP = 10  # A first run that divides the residual by this was still burning in.
# The standard errors of sampling that are allowed, in units of `tol` times the
# posterior's own deviation: for an entry, the fitted values, and the support's size.
_ENTRY, _FIT, _SIZE = 3, 2, 5


@dataclass(frozen=True)
class Summary:
    """The posterior on the sampled columns.

    `probability`, `mean` and `variance` are taken entry by entry, each given the
    others, which is the most exact. `x` is a mean of whole vectors, so that its errors
    cancel in Ax among lookalikes. `error` is the largest error of sampling, on the
    scale of `tol`, and `fit_error` is that of the fitted values alone. `scatter` is
    their total variance. `lead` is one that the chains would not keep.
    """

    probability: Array
    mean: Array
    variance: Array
    x: Array
    draws: Array
    error: float
    fit_error: float
    scatter: float
    lead: Lead | None = None


def sample(chains: Chains, tol: float, max_iter: int) -> Summary:
    """Run until the chains agree.

    If their residual holds a lead, they restart there. Only what no lead explains is
    taken for untidy noise, since whatever they have missed would look like it.
    """
    data, leads = chains.data, Leads(chains.data, chains.block)
    runs, restarts, promised = list[Run](), 0, np.inf
    while True:
        done = sum(earlier.rounds for earlier in runs)
        first = _FIRST_COLLINEAR if chains.block.collinear else _FIRST
        before = chains.residual
        run = chains.run(min(max(first, done // 2), max_iter - done))
        if not done and chains.residual < before / _DROP:
            continue
        runs.append(run)
        # The earliest runs are dropped in time, as a chain may settle late.
        summary = _pool(runs[-4:], chains.A)
        x, used = chains.predictor(summary.x), np.flatnonzero(chains.states.any(axis=0))
        # Each degree of freedom that x spends adds the noise's variance to its scatter.
        noise = chains.residual / data.equations
        spent = min(summary.scatter / noise, summary.probability.sum())
        widening = chains.inflation * (chains.noise.widening if chains.noise else 1)
        lead = leads.find(x, used, data.equations / widening, spent / widening)
        r = data.residual(x)
        misfit = np.linalg.norm(r) ** 2
        if lead and misfit < promised and restarts < _RESTARTS and not chains.noise:
            # There is a next restart only if this one gains half of what it should.
            promised = misfit * (1 - lead.share / 2)
            chains.restart(lead.columns)
            runs, restarts = [], restarts + 1
        elif not done and not chains.noise and _notice(chains, lead, r):
            runs = []
        elif summary.error <= tol or done + runs[-1].rounds >= max_iter:
            return replace(summary, lead=lead)


def _notice(chains: Chains, lead: Lead | None, r: Array) -> bool:
    """Allow for untidy noise, if the residual r shows any. Did the chains move?

    Such noise passes for signal at first. As the columns that fitted it go, the
    residual shows more of it, and the chains try others. So this takes a few passes.
    """
    if lead and not lead.resolved:  # The residual is what rounding hid from the fit.
        return False
    data, plain = chains.data, np.flatnonzero(chains.states[0])
    support = np.union1d(plain, lead.columns) if lead else plain
    visits = np.count_nonzero(chains.states, axis=0)
    for _ in range(_PASSES):
        most = min(np.count_nonzero(visits), int(data.rows / 2))
        columns = np.sort(np.argsort(-visits, kind="stable")[:most])
        if not (noise := untidy(data, support, columns, chains.ordered)):
            break
        chains.noise = noise
        run = chains.run(_FIRST // 2)
        visits[chains.columns] += np.count_nonzero(run.draws, axis=(0, 1))
        support = np.flatnonzero(chains.states[0])
    if not chains.noise:
        return False
    after = data.residual(chains.predictor(run.moments[:, X].mean(axis=0)))
    if chains.noise.correlation and is_too_costly(data, r, after, len(plain)):
        chains.ordered = False
        chains.restart(plain)
    return True


def _pool(runs: list[Run], A: Array) -> Summary:
    rounds = [run.rounds for run in runs]
    each = np.array([run.moments for run in runs])
    moments = np.average(each, axis=0, weights=rounds)
    p, mean, within, x = moments.mean(axis=0)
    between = np.average(abs(each[:, :, MEAN] - mean) ** 2, axis=0, weights=rounds)
    variance = np.maximum(within.real + between.mean(axis=0), 0)

    def error(by_chain: Array) -> Array:
        """The variance of the chains' mean."""
        return by_chain.var(axis=0, ddof=1) / CHAINS

    draws = np.hstack([run.draws for run in runs])
    sizes = np.count_nonzero(draws, axis=2)
    scatter = (np.concatenate(draws[:, ::8]) @ A.T).var(axis=0).sum()
    of_entries = p.real**2 * error(moments[:, X]) / (variance + 1e-300) / _ENTRY**2
    of_fit = error(moments[:, X] @ A.T).sum() / (scatter + 1e-300) / _FIT**2
    of_size = error(sizes.mean(axis=1)) / (sizes.var() + 1) / _SIZE**2
    of_p = error(moments[:, PROBABILITY])
    worst = max(of_p.max(), of_entries.max(), of_size, of_fit)
    kept = np.linspace(0, draws.shape[1] - 1, DRAWS_KEPT // CHAINS, dtype=int)
    draws = np.concatenate(draws[:, np.unique(kept)])
    return Summary(p.real, mean, variance, x, draws, worst**0.5, of_fit**0.5, scatter)
