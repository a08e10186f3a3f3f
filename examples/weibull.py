"""Age replacement under a Weibull life. The state is the age, and the last state is a failure."""

import numpy as np

import cbmp_exact
import cbmp_gym

SCALE, SHAPE, PREVENTIVE, CORRECTIVE = 1000, 2.5, 1, 5
OLDEST = 2000

ages = np.arange(OLDEST)
survives = np.exp((ages / SCALE) ** SHAPE - ((ages + 1) / SCALE) ** SHAPE)
transitions = np.zeros((OLDEST + 1, OLDEST + 1))
transitions[ages, ages + 1] = survives
transitions[:, -1] += 1 - transitions.sum(axis=1)

failed = np.arange(OLDEST + 1) == OLDEST
replacement = cbmp_gym.Repair(name="replacement", cost=np.where(failed, CORRECTIVE, PREVENTIVE))
# A failed unit costs so much that it is always replaced at once.
unit = cbmp_gym.Unit(transitions=transitions, running_cost=100.0 * failed, repairs=[replacement])
solution = cbmp_exact.solve(cbmp_gym.problem("custom", kinds=[unit]))

replaced = solution.policy(cbmp_gym.States(ages[:, None], 0, 0)).maintain[:, 0]
age = int(np.argmax(replaced))
print(f"Replace at age {age}, for {solution.cost:.8f} per period.")
