"""Your own model in NumPy, trained privately: three experts, of which each user trains one."""

import numpy as np

import pruw

DATA = pruw.load_images()
IMAGES, TEST_IMAGES = DATA.images.reshape(-1, 784), DATA.test_images.reshape(-1, 784)


class Clothes(pruw.Task):
    users = 100
    partition = pruw.Partition.modules("experts.*")

    def model(self, rng: np.random.Generator) -> pruw.Arrays:
        return {f"experts.{m}": rng.normal(0, 0.01, (784, 10)) for m in range(3)}

    def user(self, user: int, round: int) -> pruw.User:
        return pruw.User([user % 3], 100)  # its secret expert, and how many images it has

    def train(self, model: pruw.Arrays, local: pruw.Local) -> None:
        weights = model[f"experts.{local.submodels[0]}"]  # the only expert it has
        for batch in local.batches():
            own = local.user * 100 + batch
            logits = IMAGES[own] @ weights
            chances = np.exp(logits - logits.max(1, keepdims=True))
            chances /= chances.sum(1, keepdims=True)
            right = np.arange(len(own)), DATA.labels[own]
            local.record_loss(-np.log(chances[right]).mean(), len(own))
            chances[right] -= 1
            weights -= local.learning_rate * IMAGES[own].T @ chances / len(own)

    def evaluate(self, model: pruw.Arrays) -> dict[str, float]:
        guesses = [(TEST_IMAGES @ weights).argmax(1) for weights in model.values()]
        return {"accuracy": float(np.mean(guesses == DATA.test_labels))}


if __name__ == "__main__":
    pruw.main(Clothes)
