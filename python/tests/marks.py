"""A program for devices, whose model shows exactly whose writes were summed."""

from pathlib import Path

import numpy as np

import pruw


class Marks(pruw.Task):
    """A device adds one at its `place`, and to each row that it finds, and keeps its rounds."""

    users = 100
    partition = pruw.Partition.slices({"rows": 0}, shared="marks", visits=2, spare_rows=True)

    def __init__(self, place: int = 0, names: Path | None = None):
        self.place, self.names = place, names

    def model(self, rng):
        return {"rows": np.zeros((8, 1)), "marks": np.zeros(40)}

    def new_names(self, table):
        return self.names.read_text().split() if self.names else ["old"]

    def user(self, user, round):
        return pruw.User(["old", "new"], 1)

    def train(self, model, local):
        model["marks"][self.place] += 1
        for name in filter(local.has, ("old", "new")):
            model["rows"][local.slice(local.number(name))] += 0.1
        local.keep({"rounds": np.append(local.state.get("rounds", []), local.round)})


if __name__ == "__main__":
    pruw.main(Marks)
