"""The graph network: messages between radios and receivers, then a score for each edit.

`inference` holds a compiled copy of the forward pass; change the two together.
"""

import torch
from torch import Tensor, nn

from iabgym.agents.features import (
    EDIT_FEATURES,
    GLOBAL_FEATURES,
    LINK_KINDS,
    RADIO_FEATURES,
    RECEIVER_FEATURES,
    Graph,
)

MESSAGE = 8  # numbers that a node sends over each kind of link


def _mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs))


def _tame(total: Tensor) -> Tensor:
    """Sums keep their meaning as counts, yet stay in range on networks of any size."""
    return total / (1 + 0.2 * total.abs())


class _Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        heard = (LINK_KINDS + 1) * MESSAGE
        self.up, self.down = nn.Linear(width, heard), nn.Linear(width, heard)
        self.radio = _mlp(2 * width + heard, width, width)
        self.receiver = _mlp(width + heard, width, width)

    def forward(
        self, radios: Tensor, receivers: Tensor, links: Tensor, present: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`links` is `[b, kind, r, v]`, with the wires from sites to their radios as last kind."""
        mean = (radios * present).sum(1, keepdim=True) / present.sum(1, keepdim=True).clamp(min=1)
        heard = _send(links, self.up(receivers))
        radios = radios + self.radio(torch.cat([radios, heard, mean.expand_as(radios)], -1))
        heard = _send(links.transpose(2, 3), self.down(radios))
        return radios, receivers + self.receiver(torch.cat([receivers, heard], -1))


def _send(links: Tensor, messages: Tensor) -> Tensor:
    by_kind = messages.transpose(1, 2).unflatten(1, (-1, MESSAGE)).contiguous()
    # Multiplied the other way round, the long side is innermost, which is far quicker.
    return _tame(by_kind @ links.transpose(2, 3)).flatten(1, 2).transpose(1, 2)


class EditNetwork(nn.Module):
    """The same weights serve every radio, receiver and level, in any order and number."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.receiver = nn.Linear(RECEIVER_FEATURES, width)
        self.radio = nn.Linear(RADIO_FEATURES + GLOBAL_FEATURES, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(rounds))
        self.affected = nn.Linear(width, MESSAGE)
        self.edit = nn.Linear(EDIT_FEATURES + MESSAGE, width)
        self.edit_radio = nn.Linear(width, width)
        self.edit_score = nn.Sequential(nn.ReLU(), _mlp(width, width // 2, 1))
        summary = 2 * width + GLOBAL_FEATURES
        self.commit_score, self.value = _mlp(summary, width, 1), _mlp(summary, width, 1)

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """The logits of every edit and then of the commit, and the state's value."""
        device = self.radio.weight.device
        nodes, own, edits, overall, links, effects, wires = (
            torch.as_tensor(array, device=device) for array in graph
        )
        count, present = own.shape[1], own[..., :1]
        wires = nn.functional.pad(wires, (0, nodes.shape[1] - wires.shape[2]))
        links = torch.cat([links, wires[:, None]], 1)
        receivers = self.receiver(nodes)
        radios = self.radio(torch.cat([own, overall[:, None].expand(-1, count, -1)], -1))
        for layer in self.rounds:
            radios, receivers = layer(radios, receivers, links, present)
        hidden = self.edit(torch.cat([edits, _tame(effects @ self.affected(receivers))], -1))
        hidden = hidden.unflatten(1, (count, -1)) + self.edit_radio(radios)[:, :, None]
        awake = own[..., 1:2]
        mean = (radios * awake).sum(1) / awake.sum(1).clamp(min=1)
        summary = torch.cat(
            [mean, (radios - 1e4 * (1 - present)).amax(1).clamp(min=-10), overall], -1
        )
        logits = torch.cat([self.edit_score(hidden).flatten(1), self.commit_score(summary)], 1)
        # The value does not shape the trunk: a fresh critic would wreck cloned weights.
        return 2 * logits, self.value(summary.detach())
