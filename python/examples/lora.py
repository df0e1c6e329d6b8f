"""A LoRA adapter for each domain, on a frozen pretrained encoder. A user's domain is its secret.

The text is the documentation in Python's own library. A domain is one of its packages, and the job
is to say which module of that package a sentence comes from. It needs `peft` and `transformers`.

    python lora.py [--rounds N] [--processes N] [--out DIR]    trains, and saves the adapters
    python lora.py compare                                     or any other of pruw's commands
"""

import argparse
import ast
import re
import sys
import sysconfig
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import peft
import safetensors.torch
import torch
import transformers
from torch import nn

import pruw
import pruw.torch

BASE = "sentence-transformers/all-MiniLM-L6-v2"
DOMAINS = ["asyncio", "email", "importlib", "unittest"]
USERS_PER_DOMAIN = 6
MODULES_PER_DOMAIN = 8
MOST_TOKENS = 24
TEMPERATURE = 0.05
DEFAULTS = {
    "rounds": 10,
    "cohort": 12,
    "learning_rate": 0.003,
    "batch_size": 16,
    "export": "trained",
}


@dataclass
class Sentences:
    texts: list[str]
    #: The number of each one's module.
    labels: list[int]


def docstrings(path: Path) -> list[str]:
    nodes = ast.walk(ast.parse(path.read_bytes()))
    kinds = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)
    return [ast.get_docstring(node) or "" for node in nodes if isinstance(node, kinds)]


class Domain:
    """The sentences of a package's best documented modules. A quarter is held out."""

    def __init__(self, package: str, seed: int) -> None:
        found: dict[str, list[str]] = {}
        for path in sorted(Path(sysconfig.get_path("stdlib"), package).glob("*.py")):
            found.setdefault(path.stem.strip("_"), []).extend(docstrings(path))
        by_size = sorted(found, key=lambda module: -sum(map(len, found[module])))
        self.modules = by_size[:MODULES_PER_DOMAIN]
        self.train = Sentences([], [])
        self.test = Sentences([], [])
        seen = set()
        for label, module in enumerate(self.modules):
            for docstring in found[module]:
                # A docstring's sentences stay together, or the test would be too easy.
                part = self.test if zlib.crc32(docstring.encode()) % 4 == 0 else self.train
                for text in re.split(r"(?<=\.) ", " ".join(docstring.split())):
                    if len(text.split()) >= 4 and text not in seen:
                        seen.add(text)
                        part.texts.append(text)
                        part.labels.append(label)
        self.hands = pruw.split(self.train.labels, "dirichlet:1", USERS_PER_DOMAIN, seed)


class Encoder:
    """Turns texts into unit vectors, with any copy of the base."""

    def __init__(self) -> None:
        self.tokenizer: Any = transformers.AutoTokenizer.from_pretrained(BASE)

    def __call__(self, model: nn.Module, texts: list[str]) -> torch.Tensor:
        tokens = self.tokenizer(
            texts, padding=True, truncation=True, max_length=MOST_TOKENS, return_tensors="pt"
        )
        states = model(**tokens).last_hidden_state * tokens["attention_mask"][..., None]
        return nn.functional.normalize(states.sum(1))


class Routing(pruw.torch.Task[peft.PeftModel]):
    users = len(DOMAINS) * USERS_PER_DOMAIN
    partition = pruw.Partition.groups("base_model.model.encoder.layer.*.*.*.*.lora_*.{}")

    def __init__(self, seed: int, rank: int = 8) -> None:
        self.rank = rank
        self.domains = {package: Domain(package, seed) for package in DOMAINS}
        self.encode = Encoder()
        #: For each domain, what the frozen base makes of its modules' names.
        self.anchors: dict[str, torch.Tensor] = {}

    def model(self) -> peft.PeftModel:
        base = transformers.AutoModel.from_pretrained(BASE).requires_grad_(False)
        for package, domain in self.domains.items():
            names = [module.replace("_", " ") for module in domain.modules]
            self.anchors[package] = self.encode(base, names)
        config = peft.LoraConfig(
            r=self.rank, lora_alpha=2 * self.rank, target_modules=["query", "value"]
        )
        model = peft.PeftModel(base, config, DOMAINS[0])
        for package in DOMAINS[1:]:
            model.add_adapter(package, config)
        return model

    def hand(self, user: int) -> tuple[str, list[int]]:
        """A user's domain, and the numbers of its sentences there."""
        package = DOMAINS[user % len(DOMAINS)]
        return package, self.domains[package].hands[user // len(DOMAINS)].tolist()

    def user(self, user: int, round: int) -> pruw.User:
        package, hand = self.hand(user)
        return pruw.User([package], len(hand))

    def scores(self, model: nn.Module, package: str, texts: list[str]) -> torch.Tensor:
        return self.encode(model, texts) @ self.anchors[package].T / TEMPERATURE

    def train(self, model: peft.PeftModel, local: pruw.Local) -> None:
        package, hand = self.hand(local.user)
        sentences = self.domains[package].train
        model.set_adapter(package)
        learned = [parameter for parameter in model.parameters() if parameter.requires_grad]
        optimizer = torch.optim.Adam(learned, local.learning_rate)
        for batch in local.batches():
            texts = [sentences.texts[hand[place]] for place in batch]
            labels = torch.tensor([sentences.labels[hand[place]] for place in batch])
            loss = nn.functional.cross_entropy(self.scores(model, package, texts), labels)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            local.record_loss(loss, len(batch))

    def accuracy(self, model: nn.Module, package: str) -> float:
        test = self.domains[package].test
        guesses = self.scores(model, package, test.texts).argmax(1)
        return (guesses == torch.tensor(test.labels)).float().mean().item()

    def evaluate(self, model: peft.PeftModel) -> dict[str, Any]:
        accuracies = {}
        for package in DOMAINS:
            model.set_adapter(package)
            accuracies[package] = self.accuracy(model, package)
        mean = sum(accuracies.values()) / len(DOMAINS)
        return {"accuracy": mean, "submodel_accuracy": accuracies}


def train_and_save(**settings: object) -> None:
    run = pruw.train(Routing, **DEFAULTS | settings)
    task = Routing(seed=1)
    model = task.model()
    model.load_state_dict(safetensors.torch.load_file(run.model_path), strict=False)
    model.save_pretrained(str(run.folder / "adapters"))

    # From here on it is peft alone: each folder is loaded onto a new copy of the base.
    print(f"{'Domain':<12}{'Frozen base':>12}{'Adapter':>10}")
    with torch.no_grad():
        for package in DOMAINS:
            base = transformers.AutoModel.from_pretrained(BASE)
            before = task.accuracy(base, package)
            adapted = peft.PeftModel.from_pretrained(base, run.folder / "adapters" / package)
            print(f"{package:<12}{before:>12.1%}{task.accuracy(adapted, package):>10.1%}")
    print(f"The adapters are in {run.folder / 'adapters'}")


if __name__ == "__main__":
    transformers.logging.disable_progress_bar()
    if sys.argv[1:] and not sys.argv[1].startswith("-"):
        pruw.main(Routing, **DEFAULTS)
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--out")
    train_and_save(**vars(parser.parse_args()))
