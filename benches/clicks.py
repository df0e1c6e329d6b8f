"""pandas' side of the `clicks` benchmark. It prints its seconds, its rows and its peak in MB."""

import resource
import sys
import time

import numpy as np
import pandas

CLICKS, USERS, ITEMS = 10_000_000, 500_000, 100_000


def write(path: str) -> None:
    """A log in the order of time, with a long tail of users and of items."""
    rng = np.random.default_rng(1)
    log = {
        "user_id": rng.permutation(USERS)[(USERS * rng.random(CLICKS) ** 2).astype(int)],
        "item_id": rng.permutation(ITEMS)[(ITEMS * rng.random(CLICKS) ** 3).astype(int)],
        "timestamp": 1_500_000_000 + np.sort(rng.integers(30_000_000, size=CLICKS)),
    }
    pandas.DataFrame(log).to_parquet(path)


def load(path: str, cleans: bool) -> None:
    start = time.perf_counter()
    frame = pandas.read_parquet(path)
    if cleans:
        for column in ("user_id", "item_id"):
            frame[column] = pandas.factorize(frame[column], sort=True)[0]
        frame = frame.drop_duplicates(["user_id", "item_id"])
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(seconds, len(frame), peak, sep="\n")


if __name__ == "__main__":
    job, path = sys.argv[1:]
    if job == "write":
        write(path)
    else:
        load(path, job == "clean")
