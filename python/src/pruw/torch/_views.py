"""Parameters that are tied through their memory, such as a weight and its transpose."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import torch


@dataclass(repr=False)
class View:
    """A parameter that has the values of its `base`, in another arrangement."""

    tensor: torch.Tensor
    base: torch.Tensor
    shape: torch.Size
    stride: tuple[int, ...]

    def tie(self) -> None:
        """Has it share the memory that its base has now."""
        self.tensor.data = self.base.data.as_strided(self.shape, self.stride)


def views_among(tensors: Mapping[str, torch.Tensor]) -> dict[str, View]:
    """Those of the learned `tensors` that are views of another, by their names."""
    by_start: dict[tuple[torch.device, int], list[str]] = defaultdict(list)
    for name, tensor in tensors.items():
        if tensor.requires_grad and tensor.layout == torch.strided and tensor.data_ptr():
            by_start[tensor.device, tensor.data_ptr()].append(name)
    views = {}
    for names in by_start.values():
        # The largest has all the values.
        names.sort(key=lambda name: (-tensors[name].numel(), not tensors[name].is_contiguous()))
        base = tensors[names[0]]
        for name in names[1:]:
            if not base.is_contiguous():
                raise ValueError(f"`{name}` and `{names[0]}` share memory: make one contiguous")
            tensor = tensors[name]
            views[name] = View(tensor, base, tensor.shape, tensor.stride())
    return views
