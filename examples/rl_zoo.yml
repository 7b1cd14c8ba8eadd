# Settings for RL Baselines3 Zoo. Needs rl_zoo3.
#
# python -m rl_zoo3.train --algo ppo --env dvoi/Pendulum-v0 --gym-packages dvoi_gym --conf-file examples/rl_zoo.yml
#
# The Zoo wraps its evaluation too, so the returns that it prints are bounded rewards, not costs.
dvoi/Pendulum-v0:
  policy: MlpPolicy
  env_wrapper: dvoi_gym.wrappers.BoundedReward
  n_timesteps: 150000
  n_envs: 32
  n_steps: 64
  batch_size: 512
  n_epochs: 5
  gamma: 0.95
  gae_lambda: 0.9
  ent_coef: 0.01
  learning_rate: 0.002
