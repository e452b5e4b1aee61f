"""Train a planner with Stable-Baselines3's PPO, and score it on the benchmark.

python examples/ppo.py --level medium --steps 3000000
"""

import argparse

import gymnasium
import numpy as np
from llm_economist.analysis import run_benchmark
from llm_economist.envs import PolicyPlanner
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--level", default="medium")
parser.add_argument("--steps", type=int, default=3_000_000)
parser.add_argument("--games", type=int, default=512, help="played at a time")
parser.add_argument("--economies", type=int, default=24, help="of the benchmark")
options = parser.parse_args()
NAME = "llm_economist.envs:Planner-v1"


class Batched(DummyVecEnv):
    """Stable-Baselines3 has its own interface for many games, which restarts them at once."""

    def __init__(self, level: str, size: int) -> None:
        super().__init__([lambda: gymnasium.make(NAME, level=level)])
        self.games, self.num_envs = gymnasium.make_vec(NAME, size, level=level), size
        self.envs *= size  # of which Stable-Baselines3 reads only the attributes

    def reset(self) -> np.ndarray:
        return self.games.reset(seed=0)[0]

    def step_wait(self) -> tuple:
        seen, rewards, ended, _, _ = self.games.step(self.actions)
        seen = self.games.reset()[0] if ended.all() else seen
        # A rare game at 100% would drown out all the others.
        return seen, np.arcsinh(rewards), ended, [{} for _ in ended]


games = VecNormalize(Batched(options.level, options.games), norm_reward=False)
model = PPO(
    "MlpPolicy",
    games,
    learning_rate=lambda left: 1e-3 * left,
    n_steps=16,
    batch_size=options.games,
    n_epochs=5,
    gamma=1,
    gae_lambda=0.8,
    policy_kwargs={"net_arch": [128, 128], "log_std_init": -1},
    seed=0,
    device="cpu",
).learn(options.steps)
model.save("ppo")
games.save("ppo-normaliser.pkl")  # a loaded model needs it again

out, agents = f"runs/ppo-{options.level}", {"planner": PolicyPlanner(model, games)}
name = f"PPO, {options.steps:,} steps"
found = run_benchmark(
    options.level, out, agents=agents, name=name, economies=options.economies, shuffled=True
)
for row in found.table:
    print(f"{row.planner}: skill {row.skill:.2f} ({row.low:.2f} to {row.high:.2f})")
