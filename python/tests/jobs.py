"""Small PyTorch jobs, trained by pruw and by FedAvg over fresh copies in plain PyTorch."""

import copy
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import safetensors.torch
import torch
from torch import nn

import pruw
import pruw.torch

AVERAGED_BUFFERS = ("running_mean", "running_var", "_u", "_v")


@dataclass
class Job(pruw.torch.Task):
    """`make` builds the model, `fit` trains it, and `wants` gives a user's submodels."""

    make: object
    fit: object
    users: int = 3
    partition: pruw.Partition = field(default_factory=lambda: pruw.Partition.modules(""))
    wants: object = field(default=lambda user: [0])

    def model(self):
        return self.make()

    def user(self, user, round):
        return pruw.User(self.wants(user), 8)

    def train(self, model, local):
        return self.fit(model, local)


def exported(record):
    return safetensors.torch.load_file(record.model_path)


def trained(job, rounds=2, **settings):
    """The job's model. It also checks that stopping after a round, and going on in two processes,
    gives the very same one."""
    unbroken = pruw.train(job, rounds=rounds, **settings)
    stopped = pruw.train(job, rounds=1, **settings)
    resumed = pruw.train(job, resume=stopped.folder, rounds=rounds, processes=2)
    assert resumed["model_sha256"] == unbroken["model_sha256"]
    assert resumed.model_path.stat().st_size == unbroken.model_path.stat().st_size
    assert_close(exported(resumed), exported(unbroken), 0)
    return exported(unbroken)


def whole_slice(rows, table=None):
    return np.asarray(rows)


def fresh_copies(job, rounds=2, writers=lambda name, user: True):
    """`writers` says whether a user writes a tensor, or gives a mask of the rows that it writes."""
    torch.manual_seed(1)
    model = job.make()
    names = [name for name, tensor in model.named_parameters() if tensor.requires_grad]
    names += [name for name, _ in model.named_buffers() if name.endswith(AVERAGED_BUFFERS)]
    for round in range(1, rounds + 1):
        states = []
        for user in range(job.users):
            own = copy.deepcopy(model)
            job.fit(own, SimpleNamespace(user=user, round=round, slice=whole_slice))
            states.append(own.state_dict())
        for name in names:
            before = model.state_dict()[name]
            total = torch.zeros_like(before)
            count = torch.zeros_like(before)
            for user, state in enumerate(states):
                total += state[name] * writers(name, user)
                count += writers(name, user)
            before.copy_(torch.where(count > 0, total / count, before))
    return model.state_dict()


def assert_close(found, right, tolerance=1e-4):
    torch.testing.assert_close(dict(found), dict(right), rtol=0, atol=tolerance)


def samples_of(local):
    return torch.randn(8, 4, generator=torch.Generator().manual_seed(local.user))


def descend(model, loss):
    loss.backward()
    torch.optim.SGD(model.parameters(), 0.1).step()
    model.zero_grad()


def fit(model, local):
    descend(model, (model(samples_of(local)) - 1).square().mean())


def mlp():
    return nn.Sequential(nn.Linear(4, 4), nn.Tanh(), nn.Linear(4, 1))
