"""One agent per link, each following dVoI on its local view. Needs the `marl` extra.

python examples/pettingzoo_agents.py
"""

from dvoi_gym.marl import parallel_env

env = parallel_env("fleet", reward_scope="loop")
observations, infos = env.reset(seed=0)
returns = dict.fromkeys(env.agents, 0.0)
while env.agents:
    actions = {agent: int(infos[agent]["dvoi"][0] < 0) for agent in env.agents}
    observations, rewards, terminations, truncations, infos = env.step(actions)
    for agent, reward in rewards.items():
        returns[agent] += reward
env.close()

print(f"a central critic sees {len(env.state())} columns")
for agent, total in returns.items():
    print(f"{agent} sees {len(observations[agent])}, and its loop cost {-total:.1f}")
