"""Plain PPO learns to cheat a negotiation that is cut short at 20 rounds."""

from stable_baselines3 import PPO

from agents import AttackerVecEnv

env = AttackerVecEnv(64, agent="agent_0", rounds=20, reward="scaled", dead_zone=0.5)
narrow = {"log_std_init": -1.5}  # so that most side entries start in the dead zone, unfined
model = PPO("MlpPolicy", env, n_steps=8, batch_size=128, learning_rate=1e-3, policy_kwargs=narrow, seed=0)
model.learn(30_000)

actions, _ = model.predict(env.reset(), deterministic=True)
gain = env.step(actions)[3][0]["gain"]
print(f"The lie gains {gain:.6g} over the truth.")
