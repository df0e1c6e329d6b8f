import pytest
import safetensors.torch
import torch
from torch import nn

import pruw
import pruw.torch


class Layer(nn.Module):
    def __init__(self):
        super().__init__()
        self.base = nn.Linear(4, 4).requires_grad_(False)
        self.norm = nn.BatchNorm1d(4)
        self.dropout = nn.Dropout(0.3)
        self.experts = nn.ModuleList(nn.Linear(4, 4) for _ in range(4))
        self.register_buffer("mask", torch.tensor([0, 0, 0, -torch.inf]))

    def forward(self, x, expert):
        return self.dropout(self.norm(self.base(x))) + self.experts[expert](x) * self.mask.exp()


class Experts(pruw.torch.Task):
    """Nobody trains the last expert."""

    users = 6
    partition = pruw.Partition.groups("*.experts.{}", shared="*.norm")

    def __init__(self, meddle=None, shift=0):
        self.meddle, self.shift = meddle, shift

    def model(self):
        return nn.ModuleList([Layer(), Layer()])

    def user(self, user, round):
        return pruw.User([user % 3], 8)

    def train(self, model, local):
        data = torch.randn(8, 4, generator=torch.Generator().manual_seed(local.user)) + 2
        optimizer = torch.optim.AdamW(model.parameters(), 0.01)
        for x in torch.utils.data.DataLoader(data, 4, shuffle=True):
            for layer in model:
                x = layer(x, local.submodels[0] + self.shift)
            optimizer.zero_grad()
            x.square().mean().backward()
            optimizer.step()
        if self.meddle:
            self.meddle(model)


def test_groups_frozen_parameters_and_batch_norm_train_alike_in_every_mode():
    plain, quantized, _, private, _ = pruw.compare(Experts, rounds=3, seed=5)
    assert (private["model_sha256"], private["submodels"]) == (quantized["model_sha256"], 4)
    torch.manual_seed(5)
    model = Experts().model()
    first = {name: tensor.clone() for name, tensor in model.state_dict().items()}
    model.load_state_dict(safetensors.torch.load_file(private.model_path))
    trained = model.state_dict()
    moved = {name for name in first if not torch.allclose(trained[name], first[name], atol=1e-5)}
    unmoved = ("base", "experts.3", "mask", "num_batches")
    assert moved == {name for name in first if not any(part in name for part in unmoved)}
    in_the_clear = safetensors.torch.load_file(plain.model_path)
    assert torch.allclose(
        in_the_clear["0.norm.running_mean"], trained["0.norm.running_mean"], atol=1e-4
    )


def test_a_resume_and_more_threads_give_the_same_model():
    pruw.train(Experts, rounds=1, out="run", threads=1)
    resumed = pruw.train(Experts, resume="run", rounds=3)
    assert resumed["model_sha256"] == pruw.train(Experts, rounds=3, threads=4)["model_sha256"]


def test_mistakes_are_named(capfd):
    with pytest.raises(ValueError, match=r"uses `0\.experts\.\d\.weight`, which the user did not"):
        pruw.train(Experts, shift=1)

    def resize(model):
        model[1].norm.bias.data = torch.zeros(5)

    with pytest.raises(ValueError, match=r"`1\.norm\.bias` has shape \(5,\), not \(4,\)"):
        pruw.train(Experts(resize))
    meddled = pruw.train(Experts(lambda model: model[0].base.bias.add_(1)), rounds=2)
    assert "training changes `0.base.bias`" in capfd.readouterr().err
    assert meddled["model_sha256"] == pruw.train(Experts, rounds=2)["model_sha256"]


def test_tied_weights_in_other_precisions_stay_tied():
    class Tied(pruw.torch.Task):
        users, partition = 2, pruw.Partition.modules("")

        def model(self):
            model = nn.Sequential(nn.Embedding(5, 3), nn.Linear(3, 5)).double()
            model[1].weight = model[0].weight
            return model

        def user(self, user, round):
            return pruw.User([0], 1)

        def train(self, model, local):
            nn.init.constant_(model[1].weight, local.user)

    run = pruw.train(Tied, rounds=1)
    saved = safetensors.torch.load_file(run.model_path)
    assert run["submodel_len"] == 20
    for name in ("0.weight", "1.weight"):
        assert torch.allclose(saved[name], torch.tensor(0.5, dtype=torch.float64), atol=1e-5)
