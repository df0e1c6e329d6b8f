"""A recommender of three tables: items with their biases, release years, and a shared network.

No database learns which items or years a user rated, and its taste never travels.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

import pruw
import pruw.torch

ITEMS = 1682
YEARS = range(1926, 1999)
WIDTH = 8
VISITS = 20
MOST_RATINGS = 1000
Indices = NDArray[np.int64]


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.item = nn.Embedding(ITEMS, WIDTH)
        self.bias = nn.Embedding(ITEMS, 1)
        self.year = nn.Embedding(len(YEARS), WIDTH)
        self.net = nn.Sequential(nn.Linear(2 * WIDTH, 16), nn.ReLU(), nn.Linear(16, 1))
        for table in (self.item, self.bias, self.year):
            nn.init.normal_(table.weight, std=0.05)

    def forward(self, items: Indices, years: Indices, taste: torch.Tensor) -> Any:
        """The first entry of `taste` is the user's generosity, and the rest weigh the traits."""
        item_rows = torch.from_numpy(items)
        traits = self.item(item_rows)
        general = self.net(torch.cat([traits, self.year(torch.from_numpy(years))], dim=1))
        return (general + self.bias(item_rows))[:, 0] + taste[0] + traits @ taste[1:]


@dataclass
class Ratings:
    items: Indices
    #: Stars above 3.5.
    stars: NDArray[np.float32]

    def __getitem__(self, places: Any) -> "Ratings":
        return Ratings(self.items[places], self.stars[places])


class Films(pruw.torch.Task[Model]):
    users = 400
    partition = pruw.Partition.tables(
        {
            "items": pruw.Partition.slices({"item.weight": 0, "bias.weight": 0}, visits=VISITS),
            "years": pruw.Partition.slices({"year.weight": 0}, visits=VISITS, names=YEARS),
        },
        shared="net",
    )

    def __init__(self, seed: int) -> None:
        """Generates noisy ratings with a long tail of items, and holds out a fifth of them."""
        rng = np.random.default_rng(seed)
        self.seed = seed
        # Most films are recent, and the old ones that are still watched are liked better.
        age = rng.random(ITEMS) ** 3
        self.year_of = len(YEARS) - 1 - (age * len(YEARS)).astype(np.int64)
        quality = rng.normal(0, 0.45, ITEMS) + 0.6 * (age - 0.25)
        traits = rng.normal(0, 0.25, (ITEMS, 4))
        popularity = rng.permutation(1 / np.arange(20, ITEMS + 20))
        self.known: list[Ratings] = []
        self.held_out: list[Ratings] = []
        for count in np.clip(rng.lognormal(4.2, 1, self.users), 1, MOST_RATINGS).astype(int):
            items = rng.choice(ITEMS, int(count), replace=False, p=popularity / popularity.sum())
            liking = quality[items] + traits[items] @ rng.normal(size=4) + rng.normal(0, 0.4)
            stars = np.clip(np.round(3.5 + liking + rng.normal(0, 0.7, count)), 1, 5)
            ratings = Ratings(items, (stars - 3.5).astype(np.float32))
            self.held_out.append(ratings[: count // 5])
            self.known.append(ratings[count // 5 :])

    def chosen(self, user: int, round: int) -> Ratings:
        """As many of a user's ratings as it may visit items. Other rounds pick others."""
        rng = np.random.default_rng([self.seed, user, round])
        return self.known[user][rng.permutation(len(self.known[user].items))[:VISITS]]

    def model(self) -> Model:
        return Model()

    def user(self, user: int, round: int) -> pruw.User:
        items = self.chosen(user, round).items
        # Each rating adds 1 to the user's weight in the average of its item, and of its year.
        ones = [1] * len(items)
        rows = {"items": items, "years": self.year_of[items]}
        return pruw.User(rows, len(items), weights={"items": ones, "years": ones})

    def train(self, model: Model, local: pruw.Local) -> None:
        ratings = self.chosen(local.user, local.round)
        taste = local.state.get("taste", torch.zeros(1 + WIDTH)).requires_grad_()
        optimizer = torch.optim.SGD([*model.parameters(), taste], local.learning_rate)
        for samples in local.batches():
            batch = ratings[samples]
            # The user's tables have only the rows that it read.
            items = local.slice(batch.items, "items")
            years = local.slice(self.year_of[batch.items], "years")
            loss = (model(items, years, taste) - torch.from_numpy(batch.stars)).square().sum()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        local.keep({"taste": taste})

    def evaluate_with_states(
        self, model: Model, states: Mapping[int, Mapping[str, Any]]
    ) -> dict[str, float]:
        errors = []
        for user, ratings in enumerate(self.held_out):
            taste = states[user]["taste"] if user in states else torch.zeros(1 + WIDTH)
            guesses = model(ratings.items, self.year_of[ratings.items], taste)
            errors.append(guesses - torch.from_numpy(ratings.stars))
        stars = np.concatenate([ratings.stars for ratings in self.held_out])
        rmse = torch.cat(errors).square().mean().sqrt()
        return {"rmse": rmse.item(), "rmse_of_mean": float(stars.std())}

    # With --evaluate-users, users measure the same themselves, and only the total is revealed.

    def user_measures(self) -> pruw.UserMeasures:
        return pruw.UserMeasures(root_means="rmse", visits=MOST_RATINGS // 5)

    def evaluating_user(self, user: int, round: int) -> pruw.User:
        items = self.held_out[user].items
        return pruw.User({"items": items, "years": self.year_of[items]}, len(items))

    def evaluate_user(self, model: Model, local: pruw.Local) -> pruw.UserSums:
        ratings = self.held_out[local.user]
        items = local.slice(ratings.items, "items")
        years = local.slice(self.year_of[ratings.items], "years")
        guesses = model(items, years, local.state.get("taste", torch.zeros(1 + WIDTH)))
        errors = guesses - torch.from_numpy(ratings.stars)
        return pruw.UserSums(len(errors), {"rmse": errors.square().sum()})


if __name__ == "__main__":
    pruw.main(Films, cohort=50, batch_size=5, learning_rate=0.02)
