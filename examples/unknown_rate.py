"""Learning an unknown wear rate. Each new unit draws its Poisson rate from a gamma prior.

After some wear in some periods, the rate's posterior is gamma(SHAPE + wear, RATE + age), and the
next increment is negative binomial. So wear and age are a sufficient state, and the optimum of
these tables is the Bayes-optimal policy.
"""

import numpy as np
from scipy import stats

import cbmp_exact
import cbmp_gym

SHAPE, RATE = 4, 4
FAILURE_LEVEL, OLDEST, PREVENTIVE, CORRECTIVE = 15, 200, 1, 10

# The state is age * FAILURE_LEVEL + wear, and the last state is a failure.
age, wear = np.divmod(np.arange(OLDEST * FAILURE_LEVEL), FAILURE_LEVEL)


def plant(increments):
    """`increments(k)` gives each working state's probability of wearing by k."""
    transitions = np.zeros((len(age) + 1, len(age) + 1))
    # The few units that reach the oldest age stay at it.
    next_age = np.minimum(age + 1, OLDEST - 1)
    for k in range(FAILURE_LEVEL):
        (works,) = np.nonzero(wear + k < FAILURE_LEVEL)
        transitions[works, (next_age * FAILURE_LEVEL + wear + k)[works]] = increments(k)[works]
    transitions[:, -1] = (1 - transitions.sum(axis=1)).clip(0)
    failed = np.arange(len(transitions)) == len(age)
    repairs = [cbmp_gym.Repair(cost=np.where(failed, CORRECTIVE, PREVENTIVE))]
    unit = cbmp_gym.Unit(transitions=transitions, running_cost=100.0 * failed, repairs=repairs)
    return cbmp_gym.problem("custom", kinds=[unit])


truth = plant(lambda k: stats.nbinom.pmf(k, SHAPE + wear, (RATE + age) / (RATE + age + 1)))
assumed = plant(lambda k: stats.poisson.pmf(k, np.full(len(age), SHAPE / RATE)))

bayes = cbmp_exact.solve(truth)
naive = cbmp_exact.evaluate(truth, cbmp_exact.solve(assumed).policy, solution=bayes)
print(f"The Bayes-optimal cost is {bayes.cost:.5f}.")
print(f"Assuming the mean rate costs {naive.cost:.5f}, a gap of {naive.gap:.2%}.")
