"""Your own PyTorch model, trained privately: a shared trunk, and three heads for the users."""

import torch
from torch import nn

import pruw
import pruw.torch

DATA = pruw.load_images()
IMAGES, LABELS = torch.from_numpy(DATA.images).flatten(1), torch.from_numpy(DATA.labels)


class Clothes(pruw.torch.Task[nn.ModuleDict]):
    users = 100
    partition = pruw.Partition.modules("heads.*", shared="trunk")

    def model(self) -> nn.ModuleDict:
        trunk = nn.Sequential(nn.Linear(784, 32), nn.BatchNorm1d(32), nn.ReLU())
        heads = nn.ModuleList(nn.Linear(32, 10) for _ in range(3))
        return nn.ModuleDict({"trunk": trunk, "heads": heads})

    def user(self, user: int, round: int) -> pruw.User:
        return pruw.User([user % 3], 100)  # its secret head, and how many images it has

    def train(self, model: nn.ModuleDict, local: pruw.Local) -> None:
        head = model.get_submodule(f"heads.{local.submodels[0]}")  # the others are zero
        optimizer = torch.optim.SGD(model.parameters(), local.learning_rate)
        for batch in local.batches():
            own = local.user * 100 + batch
            loss = nn.functional.cross_entropy(head(model["trunk"](IMAGES[own])), LABELS[own])
            optimizer.zero_grad()
            torch.autograd.backward(loss)
            optimizer.step()
            local.record_loss(loss, len(own))

    def evaluate(self, model: nn.ModuleDict) -> dict[str, float]:
        features = model["trunk"](torch.from_numpy(DATA.test_images).flatten(1))
        guesses = torch.stack([head(features).argmax(1) for head in model["heads"].children()])
        return {"accuracy": (guesses.numpy() == DATA.test_labels).mean()}


if __name__ == "__main__":
    pruw.main(Clothes, rounds=20)
