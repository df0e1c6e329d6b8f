"""Random modules and random mixes of PyTorch's idioms match FedAvg over fresh copies."""

import random
from functools import partial

import pytest
import torch
from jobs import Job, assert_close, descend, fresh_copies, trained
from torch import nn
from torch.nn.utils import parametrizations

import pruw

ROWS = 9
HEADS = 3
WIDTH = 4


class Drifting(nn.Module):
    """Its output depends on a buffer, a list and a number that each call changes."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(WIDTH))
        self.sizes = []
        self.calls = 0

    def forward(self, x):
        self.mean.data.lerp_(x.detach().mean(0), 0.5)
        self.sizes.append(len(x))
        self.calls += 1
        self.last = x
        return x - self.mean + 0.1 * self.calls - 0.05 * len(self.sizes)


class Recurrent(nn.GRU):
    def forward(self, x):
        return super().forward(x)[0]


def linear():
    return nn.Linear(WIDTH, WIDTH)


LAYERS = [
    linear,
    nn.Tanh,
    Drifting,
    lambda: linear().requires_grad_(False),
    lambda: nn.BatchNorm1d(WIDTH, eps=0.1),
    lambda: nn.Dropout(0.3),
    lambda: Recurrent(WIDTH, WIDTH),
    lambda: parametrizations.spectral_norm(linear()),
    lambda: parametrizations.weight_norm(linear()),
]


def build(seed):
    rng = random.Random(seed)
    kind = rng.choice([nn.Embedding, nn.EmbeddingBag])
    table = kind(ROWS, WIDTH, padding_idx=rng.choice([None, *range(ROWS)]))
    trunk = nn.Sequential(linear(), *[rng.choice(LAYERS)() for _ in range(rng.randint(1, 5))])
    heads = nn.ModuleList(nn.Linear(WIDTH, 1) for _ in range(HEADS))
    return nn.ModuleDict({"table": table, "trunk": trunk, "heads": heads})


def freeze(layer):
    layer.requires_grad_(False)


def unfreeze(layer):
    layer.requires_grad_(True)


def shift_frozen_weights(layer):
    for parameter in layer.parameters():
        if not parameter.requires_grad:
            parameter.data.add_(0.1)


def hook_output(layer):
    layer.register_forward_hook(lambda _, inputs, output: 0.5 * output)


def hook_gradients(layer):
    for parameter in layer.parameters():
        if parameter.requires_grad:
            parameter.register_hook(lambda gradient: 2 * gradient)


def leave_gradients(layer):
    for parameter in layer.parameters():
        parameter.grad = torch.ones_like(parameter) if parameter.requires_grad else None


IDIOMS = [
    freeze,
    unfreeze,
    shift_frozen_weights,
    hook_output,
    hook_gradients,
    leave_gradients,
    nn.Module.eval,
]


def rows_of(seed, user):
    rng = random.Random(f"{seed} {user}")
    return rng.sample(range(ROWS), rng.randint(1, 4))


def fit(seed, losses, model, local):
    rng = random.Random(f"{seed} {local.user} {local.round}")
    torch.manual_seed(rng.getrandbits(32))
    layers = [model["table"], *model["trunk"]]
    if rng.random() < 0.2:
        model.double()
    for _ in range(2):
        for idiom in rng.sample(IDIOMS, rng.randint(0, 3)):
            idiom(rng.choice(layers))
        rows = local.slice(rng.choices(rows_of(seed, local.user), k=12), "rows").reshape(6, 2)
        features = model["table"](torch.from_numpy(rows)).reshape(-1, WIDTH)
        guesses = model["heads"][local.user % HEADS](model["trunk"](features))
        loss = (guesses.tanh() - 0.5).square().mean()
        descend(model, loss)
        losses.append(loss)
    leave_gradients(model["trunk"])


def writers(seed, name, user):
    if name.startswith("table"):
        return torch.isin(torch.arange(ROWS), torch.tensor(rows_of(seed, user)))[:, None]
    return not name.startswith("heads") or name.startswith(f"heads.{user % HEADS}")


@pytest.mark.parametrize("seed", range(40))
def test_a_random_job_matches_fresh_copies(seed):
    rows = pruw.Partition.slices({"table.weight": 0}, visits=4)
    partition = pruw.Partition.tables(
        {"rows": rows, "heads": pruw.Partition.modules("heads.*")}, shared="trunk"
    )

    def wants(user):
        return {"rows": rows_of(seed, user), "heads": [user % HEADS]}

    job = Job(partial(build, seed), partial(fit, seed, []), 5, partition, wants)
    right = fresh_copies(job, 3, partial(writers, seed))
    assert_close(trained(job, 3, mode="private" if seed % 4 == 0 else "plain"), right, 2e-4)
