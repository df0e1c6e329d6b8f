"""peft's adapters, and other submodels that start without `requires_grad`."""

from types import SimpleNamespace

import peft
import pytest
import safetensors.torch
import torch
from jobs import Job, assert_close, exported, fit, mlp, trained
from torch import nn

import pruw

ADAPTERS = pruw.Partition.groups("base_model.model.0.*.{}.weight")


def with_adapters():
    config = peft.LoraConfig(r=2, target_modules=["0"])
    model = peft.get_peft_model(mlp(), config, "user0")
    for user in (1, 2):
        model.add_adapter(f"user{user}", config)
    return model


def fit_own_adapter(model, local):
    model.set_adapter(f"user{local.user}")
    fit(model, local)


def adapter_job(train=fit_own_adapter):
    return Job(with_adapters, train, partition=ADAPTERS, wants=lambda user: [f"user{user}"])


def test_every_adapter_that_the_partition_names_trains():
    torch.manual_seed(1)
    model = with_adapters()
    for user in 2 * [0, 1, 2]:
        fit_own_adapter(model, SimpleNamespace(user=user))
    assert_close(trained(adapter_job()), model.state_dict())


def test_training_another_users_adapter_is_noticed(capfd):
    def fit_the_first_adapter(model, local):
        model(torch.ones(1, 4)).sum().backward()

    pruw.train(adapter_job(fit_the_first_adapter), rounds=1)
    assert "none of its own submodels" in capfd.readouterr().err


def test_an_export_of_the_trained_tensors_starts_another_run():
    whole = exported(pruw.train(adapter_job(), rounds=2, mode="plain"))
    halfway = pruw.train(adapter_job(), rounds=1, mode="plain", export="trained")
    assert set(exported(halfway)) == {name for name in whole if "lora_" in name}
    again = pruw.train(adapter_job(), rounds=1, mode="plain", weights=halfway.model_path)
    assert_close(exported(again), whole, 0)

    everything = pruw.train(adapter_job(), resume=halfway.folder, export="Whole")
    assert safetensors.torch.load_file(everything.model_path).keys() == whole.keys()


def test_a_wholly_frozen_submodel_is_named_and_training_it_is_refused(capfd):
    def make():
        return nn.ModuleList([nn.Linear(4, 1), nn.Linear(4, 1).requires_grad_(False)])

    def fit_own(model, local):
        fit(model[local.user].requires_grad_(), local)

    job = Job(make, fit_own, 2, pruw.Partition.modules("*"), lambda user: [user])
    with pytest.raises(ValueError, match="changes the submodel `1`, which is frozen"):
        pruw.train(job)
    assert "the submodel `1` never trains" in capfd.readouterr().err
