"""How a model's tensors are cut into submodels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

Patterns = str | Sequence[str]
Names = Iterable[object] | None


def listed(patterns: Patterns) -> list[str]:
    return [patterns] if isinstance(patterns, str) else list(patterns)


def _texts(names: Names) -> list[str] | None:
    return None if names is None else [str(name) for name in names]


@dataclass(frozen=True)
class Partition:
    """Which parameters make which submodel, by patterns that match the beginning of a name.

    `*` stands for any characters but a dot. Every user also trains what is `shared`, and may
    train up to `visits` submodels in a round. With `names`, the submodels have those names in the
    order of their numbers. Modules and groups have their paths as names already.
    """

    kind: str
    patterns: list[str]
    shared: list[str]
    visits: int
    axes: list[int] = field(default_factory=list)
    block: int = 1
    names: Sequence[str] | None = None
    parts: Sequence[tuple[str, "Partition"]] = ()
    spare_rows: bool = False

    @classmethod
    def modules(
        cls, *patterns: str, shared: Patterns = (), visits: int = 1, names: Names = None
    ) -> Self:
        """One submodel for each match, as of `heads.*`. The empty pattern makes FedAvg."""
        return cls("modules", list(patterns), listed(shared), visits, names=_texts(names))

    @classmethod
    def groups(
        cls, *patterns: str, shared: Patterns = (), visits: int = 1, names: Names = None
    ) -> Self:
        """One for each name in the place of `{}`, as in `layers.*.experts.{}`."""
        return cls("groups", list(patterns), listed(shared), visits, names=_texts(names))

    @classmethod
    def slices(
        cls,
        axes: Mapping[str, int],
        block: int = 1,
        *,
        shared: Patterns = (),
        visits: int = 1,
        names: Names = None,
        spare_rows: bool = False,
    ) -> Self:
        """One for each `block` of slices along these tensors' axes, such as an embedding's rows.

        With `spare_rows` there may be fewer names than submodels. While a run serves devices, the
        task's `new_names` take the others.
        """
        cut = list(axes.values())
        texts = _texts(names)
        return cls("slices", list(axes), listed(shared), visits, cut, block, texts, (), spare_rows)

    @classmethod
    def tables(cls, tables: Mapping[str, "Partition"], *, shared: Patterns = ()) -> Self:
        """Several named tables, each made as above, with its own visits and its own averages."""
        for name, table in tables.items():
            if not isinstance(table, Partition):
                raise TypeError(f"the table `{name}` is a {type(table).__name__}, not a Partition")
        return cls("tables", [], listed(shared), 1, parts=list(tables.items()))


def with_first_names(partition: Partition, first: Mapping[str, str]) -> Partition:
    """The `partition` without those further names of tied tensors whose `first` it slices alike."""
    parts = [(name, with_first_names(part, first)) for name, part in partition.parts]
    if partition.kind != "slices":
        return replace(partition, parts=parts)
    axes = dict(zip(partition.patterns, partition.axes, strict=True))
    for name, axis in list(axes.items()):
        if first.get(name, name) != name and axes.get(first[name]) == axis:
            del axes[name]
    return replace(partition, patterns=list(axes), axes=list(axes.values()))
