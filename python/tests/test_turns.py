"""A turn behaves as if the user had a fresh copy of the model."""

import copy
import logging
import random
import threading

import numpy as np
import pytest
import torch
from jobs import Job, assert_close, descend, fit, fresh_copies, mlp, samples_of, trained
from torch import nn

import pruw
from pruw._generators import seeded, widened


def freeze(model):
    model[0].requires_grad_(False)


def hook_a_layer(model):
    model[0].register_forward_hook(lambda layer, inputs, output: 2 * output)
    model[2].register_forward_pre_hook(lambda layer, inputs: inputs[0] + 1)
    model[2].register_full_backward_hook(lambda layer, to_inputs, _: (3 * to_inputs[0],))


def hook_a_parameter(model):
    model[0].weight.register_hook(lambda gradient: -gradient)
    model[0].bias.register_post_accumulate_grad_hook(
        lambda bias: setattr(bias, "grad", 5 * bias.grad)
    )


def swap_a_layer(model):
    model[1] = nn.ReLU()


def patch_forward(model):
    model[1].forward = torch.sin


def replace_a_parameter(model):
    model[2].bias = nn.Parameter(torch.ones(1))


@pytest.mark.filterwarnings("ignore:Full backward hook")
@pytest.mark.parametrize(
    "meddle",
    [freeze, hook_a_layer, hook_a_parameter, swap_a_layer, patch_forward, replace_a_parameter],
)
def test_what_one_user_does_to_the_module_reaches_no_other(meddle):
    def fit_after_meddling(model, local):
        if local.user == 0:
            meddle(model)
        fit(model, local)

    job = Job(mlp, fit_after_meddling)
    assert_close(trained(job), fresh_copies(job))


def test_a_hook_on_all_modules_ends_with_its_turn():
    calls = []

    def fit_with_hook(model, local):
        nn.modules.module.register_module_forward_hook(lambda *_: calls.append(local.user))
        fit(model, local)

    pruw.train(Job(mlp, fit_with_hook), rounds=1)
    mlp()(torch.zeros(4))
    assert sorted(calls) == [0] * 4 + [1] * 4 + [2] * 4


def test_every_user_sees_the_first_buffers_frozen_weights_and_attributes():
    def make():
        model = mlp()
        model[0].requires_grad_(False)
        model.register_buffer("usage", torch.zeros(1))
        model.plain = torch.zeros(1)
        model.counts = {"seen": [], "array": torch.zeros(1).numpy()}
        model.generator = torch.Generator().manual_seed(3)
        return model

    def fit_and_spoil(model, local):
        drawn = torch.rand(1, generator=model.generator).item()
        numbers = [model.usage, model.plain, model.counts["array"], model[0].bias[0]]
        seen.add((drawn, len(model.counts["seen"]), *[number.item() for number in numbers]))
        assert not hasattr(model, "last_user") and not hasattr(model[2].bias, "mark")
        model.usage.data.add_(local.user + 1)
        model[0].bias.numpy()[0] += 1
        # This makes the buffer part of a graph.
        model.usage.add_(model[2].bias)
        model.plain.data += 1
        model.counts["seen"].append(local.user)
        model.counts["array"] += 1
        model.last_user = model[2].bias.mark = local.user
        fit(model, local)

    seen = set()
    found = trained(Job(make, fit_and_spoil))
    [(_, *numbers)] = seen
    assert numbers == [0, 0, 0, 0, found["0.bias"][0].item()]
    assert found["usage"].item() == 0


def test_frozen_weights_are_not_copied_for_a_turn():
    def make():
        return nn.Sequential(nn.Linear(4, 4).requires_grad_(False), nn.Linear(4, 1))

    def fit_and_look(model, local):
        fit(model, local)
        kept.append(model[0].weight.data)

    kept = []
    pruw.train(Job(make, fit_and_look), rounds=1)
    assert len({torch._C._data_address(weight) for weight in kept}) == 1


def test_a_module_may_refer_to_itself_and_to_what_cannot_be_copied():
    def make():
        model = mlp()
        model.gain = nn.Parameter(torch.ones(()))
        model.register_forward_hook(lambda _, inputs, output: output * model.gain)
        model.tools = (threading.Lock(), logging.getLogger("model"), torch, job)
        job.optimizer = torch.optim.SGD(model.parameters(), 0.1)
        return model

    def fit_with_one_optimizer(model, local):
        (model(samples_of(local)) - 1).square().mean().backward()
        job.optimizer.step()

    def make_plainly():
        model = mlp()
        model.gain = nn.Parameter(torch.ones(()))
        model.register_forward_hook(lambda layer, inputs, output: output * layer.gain)
        return model

    job = Job(make, fit_with_one_optimizer)
    assert_close(trained(job), fresh_copies(Job(make_plainly, fit)))


@pytest.mark.parametrize("where", ["module", "task"])
def test_a_kept_graph_does_not_bend_the_gradients_of_a_sliced_table(where):
    def fit_and_keep(model, local):
        rows = torch.from_numpy(local.slice(range(local.user + 1)))
        loss = model["table"](rows).square().sum()
        if where == "module":
            model.penalty = loss
        else:
            losses.append(loss)
        descend(model, loss)

    losses = []
    rows = pruw.Partition.slices({"table.weight": 0}, visits=4)
    job = Job(lambda: nn.ModuleDict({"table": nn.Embedding(6, 2)}), fit_and_keep, 4, rows)
    job.wants = lambda user: range(user + 1)
    right = fresh_copies(job, writers=lambda name, user: torch.arange(6)[:, None] <= user)
    assert_close(trained(job, threads=1), right)


@pytest.mark.parametrize("kind", [nn.Embedding, nn.EmbeddingBag])
@pytest.mark.parametrize(("padding", "block"), [(0, 1), (5, 1), (5, 2), (-1, 3)])
def test_the_padding_row_is_the_whole_tables(kind, padding, block):
    def make():
        return kind.from_pretrained(torch.zeros(8, 2), freeze=False, padding_idx=padding)

    def fit_rows(model, local):
        descend(model, model(torch.from_numpy(local.slice([[3], [5], [7]]))).sum())

    rows = pruw.Partition.slices({"weight": 0}, block, visits=3)
    job = Job(make, fit_rows, 1, rows, lambda user: {3 // block, 5 // block, 7 // block})
    learners = {3, 5, 7} - {padding % 8}
    right = [-0.2 * (row in learners) for row in range(8)]
    assert trained(job)["weight"][:, 0].tolist() == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_small_changes_in_sixteen_bits_add_up(dtype):
    step = 2 * torch.finfo(dtype).eps

    def push(model, local):
        model[0].data += step * (local.user == 0)

    job = Job(lambda: nn.ParameterList([torch.ones(1, dtype=dtype)]), push, users=10)
    assert trained(job, rounds=20, mode="plain")["0"].item() == 1 + 2 * step


def test_rounding_to_sixteen_bits_in_a_turn_is_no_update():
    job = Job(mlp, lambda model, local: model.bfloat16())
    assert_close(trained(job, mode="plain"), fresh_copies(job, rounds=0), 0)


@pytest.mark.parametrize("norm", [nn.utils.parametrizations.spectral_norm, nn.utils.spectral_norm])
def test_spectral_norms_vectors_follow_the_weight(norm):
    def fit_identity(model, local):
        for _ in range(5):
            descend(model, (model(samples_of(local)) - samples_of(local)).square().mean())

    job = Job(lambda: nn.Sequential(norm(nn.Linear(4, 4))), fit_identity)
    assert_close(trained(job, rounds=10), fresh_copies(job, rounds=10), 1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("returns_wrapper", [False, True])
def test_opacus_can_wrap_the_module_in_every_turn(returns_wrapper):
    import opacus

    def fit_privately(model, local):
        data = torch.utils.data.TensorDataset(samples_of(local))
        wrapper, optimizer, loader = opacus.PrivacyEngine().make_private(
            module=model,
            optimizer=torch.optim.SGD(model.parameters(), 0.1),
            data_loader=torch.utils.data.DataLoader(data, 4),
            noise_multiplier=0,
            max_grad_norm=1,
            poisson_sampling=False,
        )
        for [inputs] in loader:
            optimizer.zero_grad()
            (wrapper(inputs) - 1).square().mean().backward()
            optimizer.step()
        return wrapper if returns_wrapper else None

    job = Job(mlp, fit_privately)
    assert_close(trained(job), fresh_copies(job))


def test_compiled_modules_train_and_are_exported_under_plain_names():
    def fit_compiled(model, local):
        compiled = torch.compile(copy.deepcopy(model), backend="eager")
        fit(compiled, local)
        return compiled

    right = fresh_copies(Job(mlp, fit))
    assert_close(trained(Job(mlp, fit_compiled)), right)
    for shared in ("0", "_orig_mod.0"):
        partition = pruw.Partition.modules(shared[:-1] + "2", shared=shared)
        job = Job(lambda: torch.compile(mlp(), backend="eager"), fit, partition=partition)
        assert_close(trained(job), right)


@pytest.mark.filterwarnings("ignore:Sparse invariant")
def test_a_sparse_buffer_is_used_and_exported(capfd):
    def make():
        model = mlp()
        model.register_buffer("edges", torch.eye(8).to_sparse())
        model.register_buffer("huge", torch.sparse_coo_tensor([[0], [1]], [1.0], (10**6, 10**6)))
        return model

    def fit_on_graph(model, local):
        descend(model, (model.edges @ model(samples_of(local)) - 1).square().mean())
        model.edges.mul_(2)

    right = fresh_copies(Job(mlp, fit)) | {"edges": torch.eye(8)}
    assert_close(trained(Job(make, fit_on_graph)), right)
    assert "exports leave out `huge`" in capfd.readouterr().err


def test_every_bit_of_a_secret_seed_reaches_each_generator():
    def draws(seed):
        with seeded(seed):
            return random.random(), np.random.random(), torch.rand(1).item()

    low, high = draws(widened(7)), draws(widened(7 + (1 << 40)))
    assert low == draws(widened(7))
    assert all(one != other for one, other in zip(low, high, strict=True))
    assert draws(7)[1:] == draws(7 + (1 << 40))[1:], "a public seed is cut to 32 bits"


def test_a_guarded_user_chooses_and_trains_by_one_secret_of_its_own():
    chosen, trained_with = {}, {}

    class Choosing(Job):
        def user_with_secret(self, user, round, secret):
            chosen[user, round] = secret
            return self.user(user, round)

    def note(model, local):
        trained_with[local.user, local.round] = local.secret

    pruw.train(Choosing(mlp, note), rounds=2, guarded=True)
    assert trained_with == chosen and len(set(chosen.values())) == 6
