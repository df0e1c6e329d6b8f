"""Matrix factorisation in PyTorch: a submodel per item, and vectors that stay with their users."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

import pruw
import pruw.torch

VISITS = 20


class Ratings(pruw.torch.Task[nn.ModuleDict]):
    """Generated ratings, with a long-tailed popularity that is scattered over the table."""

    users = 300
    partition = pruw.Partition.slices({"rows.weight": 0, "bias.weight": 0}, visits=VISITS)

    def __init__(self, seed: int, items: int = 5000, dimension: int = 8) -> None:
        rng = np.random.default_rng(seed)
        popularity = rng.permutation(1 / np.arange(3, items + 3))
        quality, traits = rng.normal(0, 0.6, items), rng.normal(0, 0.5, (items, 3))
        self.seed, self.shape = seed, (items, dimension)
        self.ratings: list[tuple[NDArray[np.int64], torch.Tensor]] = []
        for count in np.clip(rng.lognormal(3.6, 0.7, self.users), 6, items).astype(int):
            rated = rng.choice(items, int(count), replace=False, p=popularity / popularity.sum())
            taste = traits[rated] @ rng.normal(0, 0.6, 3) + rng.normal(0, 0.3)
            scores = quality[rated] + taste + rng.normal(0, 0.4, count)
            self.ratings.append((rated, torch.from_numpy(scores).float()))

    def chosen(self, user: int, round: int) -> NDArray[np.int64]:
        """Some of a user's ratings. The first five are held out."""
        order = np.random.default_rng([self.seed, user, round]).permutation
        return order(np.arange(5, len(self.ratings[user][0])))[:VISITS]

    def model(self) -> nn.ModuleDict:
        rows, bias = nn.Embedding(*self.shape), nn.Embedding(self.shape[0], 1)
        nn.init.normal_(rows.weight, std=0.1)
        nn.init.zeros_(bias.weight)
        return nn.ModuleDict({"rows": rows, "bias": bias})

    def user(self, user: int, round: int) -> pruw.User:
        chosen = self.chosen(user, round)
        return pruw.User(self.ratings[user][0][chosen], len(chosen))

    def predict(self, model: nn.ModuleDict, rows: NDArray[np.int64], own: torch.Tensor) -> Any:
        at = torch.from_numpy(rows)
        return model["rows"](at) @ own[1:] + model["bias"](at)[:, 0] + own[0]

    def train(self, model: nn.ModuleDict, local: pruw.Local) -> None:
        (items, scores), chosen = self.ratings[local.user], self.chosen(local.user, local.round)
        own = local.state.get("own", torch.zeros(1 + self.shape[1])).requires_grad_()
        groups: list[dict[str, Any]] = [
            {"params": [*model.parameters()]},
            {"params": [own], "lr": 0.01},
        ]
        optimizer = torch.optim.SGD(groups, local.learning_rate)
        for batch in local.batches():
            rows = local.slice(items[chosen[batch]])  # its tables have only the rows that it read
            loss = (self.predict(model, rows, own) - scores[chosen[batch]]).square().sum()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        local.keep({"own": own})

    def evaluate_with_states(
        self, model: nn.ModuleDict, states: Mapping[int, Mapping[str, Any]]
    ) -> dict[str, float]:
        errors, held_out = [], []
        for user, state in states.items():
            items, scores = self.ratings[user]
            errors.append(self.predict(model, items[:5], state["own"]) - scores[:5])
            held_out.append(scores[:5])
        if not errors:
            return {}
        rmse = torch.cat(errors).square().mean().sqrt()
        return {"rmse": rmse.item(), "rmse_of_mean": torch.cat(held_out).std().item()}


if __name__ == "__main__":
    pruw.main(Ratings, capacities="1x10", rounds=30, cohort=30)
