"""An ordinary DeepFM on MovieLens 100K: `python deepfm.py compare --data ml-100k/u.data`."""

from pathlib import Path

import pandas
import torch
from torch import nn

import pruw
import pruw.torch


class DeepFM(nn.Module):
    """The first value of a row is its bias."""

    def __init__(self, users: int, items: int, width: int = 16) -> None:
        super().__init__()
        self.user = nn.Embedding(users, 1 + width)
        self.item = nn.Embedding(items, 1 + width)
        self.deep = nn.Sequential(nn.Linear(2 * width, 32), nn.ReLU(), nn.Linear(32, 1))
        for table in (self.user, self.item):
            nn.init.normal_(table.weight, std=0.05)

    def forward(self, batch: dict[str, torch.Tensor]) -> torch.Tensor:
        user, item = self.user(batch["user"]), self.item(batch["item"])
        deep = self.deep(torch.cat([user[:, 1:], item[:, 1:]], 1))[:, 0]
        return torch.add(deep, user[:, 0] + item[:, 0] + (user[:, 1:] * item[:, 1:]).sum(1))

    def loss(self, batch: dict[str, torch.Tensor]) -> torch.Tensor:
        return nn.functional.binary_cross_entropy_with_logits(self(batch), batch["liked"])

    def auc(self, batch: dict[str, torch.Tensor]) -> float:
        ranks, liked = self(batch).argsort().argsort().double(), batch["liked"] > 0
        return float((ranks[liked].mean() - (liked.sum() - 1) / 2) / (~liked).sum())


def films(data: Path) -> pruw.torch.Task[DeepFM]:
    frame = pandas.read_csv(data, sep="\t", names=["user", "item", "stars", "time"])
    frame["liked"] = frame.stars >= 4
    test = frame.sample(frac=0.2, random_state=1)
    return pruw.torch.from_frame(
        lambda: DeepFM(frame.user.max() + 1, frame.item.max() + 1), frame.drop(test.index),
        user="user", tables={"item": "item"}, personal={"user": "user"},
        loss=DeepFM.loss, test=test, measures={"auc": DeepFM.auc},
    )  # fmt: skip


if __name__ == "__main__":
    pruw.main(films, rounds=300, eval_every=50)
