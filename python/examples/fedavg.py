"""FedAvg of a 784-128-10 MLP in PyTorch: the job on which other simulators are timed."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

import pruw
import pruw.torch


class FedAvg(pruw.torch.Task[nn.Sequential]):
    partition = pruw.Partition.modules("")

    def __init__(self, data: Path | None = None, users: int = 100) -> None:
        self.data, self.users = pruw.load_images(data), users
        self.images = torch.from_numpy(self.data.images).flatten(1).tensor_split(users)
        self.labels = torch.from_numpy(self.data.labels).tensor_split(users)

    def model(self) -> nn.Sequential:
        features, classes = self.images[0].shape[1], len(self.data.classes)
        return nn.Sequential(nn.Linear(features, 128), nn.ReLU(), nn.Linear(128, classes))

    def user(self, user: int, round: int) -> pruw.User:
        return pruw.User([0], len(self.labels[user]))

    def train(self, model: nn.Sequential, local: pruw.Local) -> None:
        batches = local.batches()
        # One gather for all batches is cheaper than one for each.
        order, sizes = torch.from_numpy(np.concatenate(batches)), list(map(len, batches))
        images = self.images[local.user].index_select(0, order).split_with_sizes(sizes)
        labels = self.labels[local.user].index_select(0, order).split_with_sizes(sizes)
        # These are the steps of `torch.optim.SGD`, whose bookkeeping is dear for so small a model.
        parameters = list(model.parameters())
        weights = [parameter.detach() for parameter in parameters]
        for inputs, targets in zip(images, labels, strict=True):
            loss = nn.functional.cross_entropy(model(inputs), targets)
            gradients = torch.autograd.grad(loss, parameters)
            torch._foreach_add_(weights, gradients, alpha=-local.learning_rate)

    def evaluate(self, model: nn.Sequential) -> dict[str, float]:
        guesses = model(torch.from_numpy(self.data.test_images).flatten(1)).argmax(1)
        return {"accuracy": (guesses.numpy() == self.data.test_labels).mean()}


if __name__ == "__main__":
    pruw.main(FedAvg, rounds=20)
