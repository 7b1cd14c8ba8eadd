"""The networks, in the forms that Stable-Baselines3's algorithms take."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from dvoi_agents.scheduling.channel_features import LARGEST_LOG_ODDS, SCALES
from dvoi_agents.scheduling.network import LARGEST_CORRECTION, Network
from dvoi_agents.training.envs import COLUMNS, KIND, LOG_ASK, LOG_GAIN, RENT, REWARD_SCALE
from dvoi_gym.support.arrays import Floats

_LARGEST_LOGIT = 15.0


class Shape(NamedTuple):
    """What a `Bidder` needs beyond the plainest scenario's.

    Attributes:
        extra: `Features.extra`.
        team: The critic values all links together, and lets each see the others' mean.
        reactions: For radios, the first weights [kind, feature] straight to the output.
    """

    extra: int = 0
    team: bool = False
    reactions: Floats | None = None


_PLAIN = Shape()


class LinkNetwork(nn.Module):
    """`network.Network` in torch: one number per link, zero before training."""

    def __init__(self, inputs: int, kinds: int, widths: Sequence[int], shape: Shape) -> None:
        super().__init__()
        self.inputs, self._columns = inputs, shape.extra + COLUMNS
        layers = [nn.Linear(*sizes) for sizes in pairwise([inputs, *widths, 1])]
        self.layers = nn.ModuleList(layers)
        self.kinds = nn.Embedding(kinds, widths[0] + 1)
        with torch.no_grad():
            for layer in layers:
                nn.init.orthogonal_(layer.weight, gain=float(layer is not layers[-1]))
                layer.bias.zero_()
            self.kinds.weight.normal_(std=0.3)[:, -1] = 0
        self.others = nn.Linear(widths[0], widths[0], bias=False) if shape.team else None
        self.slope = nn.Linear(widths[-1], 1) if shape.team else None
        if self.slope is not None:
            nn.init.zeros_(self.slope.weight)
            nn.init.constant_(self.slope.bias, -1)
        self.direct = None
        if shape.reactions is not None:
            self.direct = nn.Embedding(*shape.reactions.shape)
            self.direct.weight.data = torch.tensor(shape.reactions, dtype=torch.float32)

    def forward(self, columns: Tensor) -> Tensor:
        """From [row, link · column] to [row, link]."""
        links = columns.reshape(len(columns), -1, self._columns)
        # Rows of several links all hold the same ones, so one look-up serves them all.
        kinds = (links[:1] if links.shape[1] > 1 else links)[..., KIND].long()
        offsets = self.kinds.weight.index_select(0, kinds.flatten()).unflatten(0, kinds.shape)
        first, *later = self.layers
        flat = links.flatten(0, 1)[:, : self.inputs]
        hidden: Tensor = torch.tanh(first(flat).unflatten(0, links.shape[:2]) + offsets[..., :-1])
        if self.others is not None:
            hidden = hidden + self.others(hidden.sum(dim=1, keepdim=True) / links.shape[1])
        for layer in later[:-1]:
            hidden = torch.tanh(layer(hidden))
        output: Tensor = later[-1](hidden).squeeze(-1) + offsets[..., -1]
        if self.slope is not None:
            gains = torch.asinh(links[..., LOG_GAIN].clamp(max=10).exp() / 5) * 5
            output = output + self.slope(hidden).squeeze(-1) * gains
        if self.direct is not None:
            direct = self.direct(kinds)
            output = output + (direct * links[..., : direct.shape[-1]]).sum(dim=-1)
        return output


class Bidder(nn.Module):
    """The actor, which reads `inputs` features, and a critic, which may read all of them."""

    latent_dim_pi = latent_dim_vf = 1

    def __init__(
        self, inputs: int, kinds: int, widths: Sequence[int], shape: Shape = _PLAIN
    ) -> None:
        super().__init__()
        self._columns = shape.extra + COLUMNS
        self.actor = LinkNetwork(inputs, kinds, widths, shape._replace(team=False))
        self.critic = LinkNetwork(
            self._columns + RENT + 1, kinds, widths, shape._replace(reactions=None)
        )
        self.sharpness = 1.0

    def column(self, columns: Tensor, index: int) -> Tensor:
        """One column of every link, as [row, link]."""
        return columns[:, index % self._columns :: self._columns]

    def log_bids(self, columns: Tensor) -> Tensor:
        corrections: Tensor = self.actor(columns).clamp(-LARGEST_CORRECTION, LARGEST_CORRECTION)
        return self.column(columns, LOG_GAIN) + corrections

    def forward_actor(self, columns: Tensor) -> Tensor:
        """The odds of sending are (bid / ask) ^ sharpness."""
        logits = self.sharpness * (self.log_bids(columns) - self.column(columns, LOG_ASK))
        if self.actor.direct is not None:
            logits = logits.minimum(LARGEST_LOG_ODDS - self.column(columns, 0) / SCALES["jam"])
        return logits.clamp(-_LARGEST_LOGIT, _LARGEST_LOGIT)

    def forward_critic(self, columns: Tensor) -> Tensor:
        values: Tensor = self.critic(columns).sum(dim=1, keepdim=True)
        return values

    def forward(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(columns), self.forward_critic(columns)

    def exported(self) -> Network:
        return Network({name: array.numpy() for name, array in self.actor.state_dict().items()})


class BiddingPolicy(ActorCriticPolicy):
    """For PPO and A2C."""

    def __init__(self, *args: Any, bidder: Callable[[Any], Bidder], **kwargs: Any) -> None:
        self._new_bidder = bidder
        super().__init__(*args, **kwargs)

    @property
    def bidder(self) -> Bidder:
        bidder: Any = self.mlp_extractor
        return bidder  # type: ignore[no-any-return]

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = self._new_bidder(self.net_arch)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        # Unvalidated, so that a NaN reaches the check on the loss, which can say what to do.
        self.action_dist.distribution = torch.distributions.Bernoulli(
            logits=latent_pi, validate_args=False
        )
        return self.action_dist


class BiddingQNetwork(QNetwork):
    """Q = the critic's value, plus bid − ask for each link that sends."""

    def __init__(self, bidder: Bidder, **arguments: Any) -> None:
        arguments["net_arch"] = []
        super().__init__(**arguments)
        del self.q_net
        self.bidder = bidder
        actions = int(self.action_space.n)
        links = torch.arange(actions.bit_length() - 1)
        self._bits = ((torch.arange(actions) >> links[:, None]) & 1).float()

    def forward(self, obs: PyTorchObs) -> Tensor:
        columns = self.extract_features(obs, self.features_extractor)
        bids = self.bidder.log_bids(columns).clamp(max=_LARGEST_LOGIT).exp()
        asks = self.bidder.column(columns, LOG_ASK).clamp(max=_LARGEST_LOGIT).exp()
        # The rewards are compressed far from their usual size, and so is this.
        advantages = REWARD_SCALE * 30 * torch.asinh((bids - asks) / 30)
        # The critic gives the best action's value, which is smoother than holding's.
        best = advantages.clamp(min=0).sum(dim=1, keepdim=True)
        return self.bidder.forward_critic(columns) - best + advantages @ self._bits


class BiddingDQNPolicy(DQNPolicy):
    """For DQN."""

    q_net: BiddingQNetwork

    def __init__(self, *args: Any, bidder: Callable[[Any], Bidder], **kwargs: Any) -> None:
        self._new_bidder = bidder
        super().__init__(*args, **kwargs)

    @property
    def bidder(self) -> Bidder:
        return self.q_net.bidder

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return BiddingQNetwork(self._new_bidder(self.net_arch), **arguments)
