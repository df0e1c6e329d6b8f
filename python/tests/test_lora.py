"""The LoRA example, with the real pretrained model."""

import runpy

import peft
import torch
import transformers
from conftest import EXAMPLES
from jobs import exported

import pruw

LORA = runpy.run_path(str(EXAMPLES / "lora.py"))


def test_adapters_beat_the_base_and_load_in_peft(capsys, tmp_path):
    LORA["train_and_save"](rounds=2, cohort=24, processes=2, out="run")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:5]]
    gains = [float(after[:-1]) - float(before[:-1]) for _, before, after in rows]
    assert sum(gains) / 4 > 8

    # A resume that has nothing left to train gives the record.
    run = pruw.train(LORA["Routing"], resume="run")
    assert run.model_path.stat().st_size < 2e6
    task = LORA["Routing"](seed=1)
    trained = task.model().eval()
    trained.load_state_dict(exported(run), strict=False)
    for domain in LORA["DOMAINS"]:
        base = transformers.AutoModel.from_pretrained(LORA["BASE"])
        reloaded = peft.PeftModel.from_pretrained(base, tmp_path / "run/adapters" / domain)
        trained.set_adapter(domain)
        texts = task.domains[domain].test.texts[:8]
        with torch.no_grad():
            assert torch.equal(task.encode(reloaded, texts), task.encode(trained, texts))


def test_private_adapters_equal_quantized_ones():
    settings = LORA["DEFAULTS"] | {"rounds": 1, "cohort": 2, "modes": ["quantized", "private"]}
    quantized, private = pruw.compare(LORA["Routing"], **settings)
    assert private["model_sha256"] == quantized["model_sha256"]
