"""Which of a user's samples fit into one turn, and which rows they touch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch

from pruw.torch._columns import Batch, Ids


@dataclass(repr=False)
class Table:
    """Embeddings whose rows travel together, and the columns that index them."""

    columns: list[str]
    modules: list[str]
    ids: Ids
    visits: int
    #: For each column with negatives, how many a sample gets.
    negatives: dict[str, int]

    @property
    def room(self) -> int:
        """The visits for a user's own ids. The others are for negatives."""
        is_short = self.negatives and self.visits < self.ids.rows
        return (self.visits + 1) // 2 if is_short else self.visits

    def ids_in(self, batch: Batch) -> torch.Tensor:
        """A line of ids for each sample."""
        columns = [*self.columns, *(negatives_of(column) for column in self.negatives)]
        present = [batch[column] for column in columns if column in batch]
        return torch.cat([ids if ids.ndim > 1 else ids[:, None] for ids in present], 1)

    def counts_in(self, batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
        """The ascending ids in the `batch`, and how often each stands there."""
        ids, counts = self.ids_in(batch).unique(return_counts=True)
        return ids, counts


def negatives_of(column: str) -> str:
    return f"{column}_negatives"


def taken(batch: Batch, places: object) -> Batch:
    index = torch.as_tensor(places, dtype=torch.int64)
    return {column: values[index] for column, values in batch.items()}


def samples_for_turn(own: Batch, tables: Mapping[str, Table], rng: np.random.Generator) -> Batch:
    """All of a user's `own` samples if their rows fit into its visits, and else some at random."""
    if any(len(table.ids_in(own).unique()) > table.room for table in tables.values()):
        own = taken(own, _fitting(own, list(tables.values()), rng))
    drawn: Batch = {}
    for table in tables.values():
        drawn |= _negatives(own, table, rng)
    return own | drawn


def _fitting(own: Batch, tables: list[Table], rng: np.random.Generator) -> list[int]:
    lines = [table.ids_in(own).tolist() for table in tables]
    read: list[set[int]] = [set() for _ in tables]
    chosen = []
    for sample in rng.permutation(len(lines[0])).tolist():
        new = [set(line[sample]) - rows for line, rows in zip(lines, read, strict=True)]
        sizes = (len(rows) + len(more) for rows, more in zip(read, new, strict=True))
        if all(size <= table.room for size, table in zip(sizes, tables, strict=True)):
            chosen.append(sample)
            for rows, more in zip(read, new, strict=True):
                rows.update(more)
    return sorted(chosen)


def _negatives(batch: Batch, table: Table, rng: np.random.Generator) -> Batch:
    """They come from the visits that are left, so that they cost no further bytes."""
    if not table.negatives:
        return {}
    lines = table.ids_in(batch)
    own = lines.unique().numpy()
    candidates = rng.choice(table.ids.rows, table.visits, replace=False)
    pool = candidates[~np.isin(candidates, own) & (candidates != table.ids.padding)]
    pool = pool[: table.visits - len(own)]
    # A user who has every row of a small table has no others to draw.
    pool = pool if len(pool) else own
    return {
        negatives_of(column): torch.from_numpy(rng.choice(pool, (len(lines), count)))
        for column, count in table.negatives.items()
    }
