"""`RecordRegret` for a Stable-Baselines3 `VecEnv`. Importing this loads torch."""

from typing import Any

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn


class VecRegret(VecEnvWrapper):
    def __init__(self, venv: VecEnv, regrets: Any) -> None:
        super().__init__(venv)
        self._regrets = regrets

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        with self._regrets.of_a_step():
            outcome = self.venv.step_wait()
        for info, regret in zip(outcome[3], self._regrets.last.tolist(), strict=True):
            info["regret"] = regret
        return outcome
