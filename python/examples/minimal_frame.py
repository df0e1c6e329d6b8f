"""An ordinary module and a data frame of made-up ratings, as a task."""

import numpy as np
import pandas
import torch
from torch import nn

import pruw
import pruw.torch

USERS, ITEMS = 200, 50_000

# Each user rates 30 items, and popular ones more often. Items differ in quality, and users in mood.
rng = np.random.default_rng(1)
users, items = np.arange(USERS).repeat(30), rng.zipf(1.3, 30 * USERS) % ITEMS
stars = rng.normal(0, 1, ITEMS)[items] + rng.normal(0, 0.5, USERS)[users]
frame = pandas.DataFrame({"user": users, "item": items, "stars": stars})
test = frame.sample(frac=0.2, random_state=1)


class Factors(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.user, self.item = nn.Embedding(USERS, 16), nn.Embedding(ITEMS, 16)
        for table in (self.user, self.item):
            nn.init.normal_(table.weight, std=0.05)

    def error(self, batch: dict[str, torch.Tensor]) -> torch.Tensor:
        user, item = self.user(batch["user"]), self.item(batch["item"])
        guesses = user[:, 0] + item[:, 0] + (user[:, 1:] * item[:, 1:]).sum(1)
        return nn.functional.mse_loss(guesses, batch["stars"])


def ratings() -> pruw.torch.Task[Factors]:
    return pruw.torch.from_frame(
        Factors, frame.drop(test.index), user="user",
        tables={"item": "item"}, personal={"user": "user"}, visits=20,
        loss=Factors.error, test=test, measures={"error": Factors.error},
    )  # fmt: skip


if __name__ == "__main__":
    pruw.main(ratings, rounds=20)
