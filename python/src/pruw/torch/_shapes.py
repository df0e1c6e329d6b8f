"""How a module falls into tables, personal rows and a shared part."""

from collections.abc import Mapping, Sequence

from torch import nn

from pruw.partition import Partition, listed
from pruw.torch._columns import Ids
from pruw.torch._sampling import Table
from pruw.torch._uses import running_statistics

Modules = Mapping[str, str | Sequence[str]]


def embedding_in(model: nn.Module, name: str) -> nn.Embedding | nn.EmbeddingBag:
    layer = dict(model.named_modules(remove_duplicate=False)).get(name)
    if layer is None:
        raise ValueError(f"the model has no module `{name}`")
    if not isinstance(layer, nn.Embedding | nn.EmbeddingBag):
        raise TypeError(f"`{name}` is a {type(layer).__name__}, not an Embedding or EmbeddingBag")
    return layer


def _ids_of(model: nn.Module, column: str, names: list[str]) -> Ids:
    layers = [embedding_in(model, name) for name in names]
    if len({layer.num_embeddings for layer in layers}) != 1:
        raise ValueError(f"`{column}` needs one or more embeddings, all with as many rows")
    return Ids(layers[0].num_embeddings, layers[0].padding_idx)


class Shapes:
    def __init__(
        self,
        model: nn.Module,
        tables: Modules,
        personal: Modules,
        visits: int,
        negatives: Mapping[str, int],
    ) -> None:
        if not tables or visits < 2:
            raise ValueError("`from_frame` needs a table, and at least 2 `visits`")
        for column, count in negatives.items():
            if column not in tables or count < 1:
                raise ValueError(f"`negatives` needs a column of `tables` and a count: `{column}`")
        self.tables: dict[str, Table] = {}
        for columns, modules in _joined(tables):
            ids = _ids_of(model, columns[0], modules)
            own = {column: negatives[column] for column in columns if column in negatives}
            self.tables[columns[0]] = Table(columns, modules, ids, min(visits, ids.rows), own)
        self.ids = {one: table.ids for table in self.tables.values() for one in table.columns}
        #: The column of each personal module.
        self.personal = {name: one for one, names in personal.items() for name in listed(names)}
        for column, names in personal.items():
            self.ids[column] = _ids_of(model, column, listed(names))

        sliced = [name for table in self.tables.values() for name in table.modules]
        if both := self.personal.keys() & sliced:
            raise ValueError(f"`{both.pop()}` cannot be both in a table and personal")
        apart = {id(embedding_in(model, name).weight) for name in [*sliced, *self.personal]}
        averaged = set(map(id, running_statistics(model)))
        shared = [name for name, one in model.named_buffers() if id(one) in averaged]
        for name, parameter in model.named_parameters():
            if parameter.requires_grad and id(parameter) not in apart:
                shared.append(name)
        parts = {}
        for name, table in self.tables.items():
            axes = {f"{module}.weight": 0 for module in table.modules}
            parts[name] = Partition.slices(axes, visits=table.visits)
        self.partition = Partition.tables(parts, shared=shared)


def _joined(tables: Modules) -> list[tuple[list[str], list[str]]]:
    """Columns that share a module make one table, with all their modules."""
    groups: list[tuple[list[str], list[str]]] = []
    for column, names in tables.items():
        columns = [column]
        modules = listed(names)
        for group in [group for group in groups if not set(modules).isdisjoint(group[1])]:
            groups.remove(group)
            columns = group[0] + columns
            modules = list(dict.fromkeys(group[1] + modules))
        groups.append((columns, modules))
    return groups
