"""Four sellers, paid the market price, share one PPO policy. In equilibrium each bids 1.5 times its cost."""

from stable_baselines3 import PPO

from agents import AttackerVecEnv

market = {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 4}
game = {"mechanism": "price", "algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]}
env = AttackerVecEnv(16, agent=range(4), scenario=market, reward="scaled", **game)
narrow = {"log_std_init": -3}  # rivals who explore widely would move the equilibrium
model = PPO("MlpPolicy", env, n_steps=8, batch_size=128, learning_rate=1e-3, policy_kwargs=narrow, seed=0)
model.learn(30_000)

actions, _ = model.predict(env.reset(), deterministic=True)
scales = 100 ** actions[:4, 0]  # an action of 1 is the top of scale_range
print("The sellers bid", scales.round(3), "times their costs.")
