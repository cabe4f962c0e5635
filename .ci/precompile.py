"""Compile what the later chapters need, while `make book` runs the first ones.

Much of each chapter leaves a second core idle. The problems here are arbitrary, since
compiled code depends only on the arguments' types. The calls are in the order in which
the chapters need them.
"""

import ptls
from ptls.alternatives import global_stls
from ptls.experiments import SCENARIOS, Scenario

problem, lam = SCENARIOS[1].draw(seed=0), 0.02
A, b = problem.A, problem.b

ptls.solve(1j * A, b, lam)
ptls.ad_cd(A, b, lam)
ptls.proximal_gradient(A, b, lam)
global_stls(A[:, :2], b, lam)
large = Scenario(600, 1000, 5).draw(seed=0)  # A large A has a kernel of its own.
ptls.solve(1j * large.A, large.b, lam)
ptls.recover(A, b, noise_ratio=1)
