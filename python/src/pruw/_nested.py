"""A kept state of any shape, such as an optimiser's, as flat named arrays."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

#: The array of this name has the state's shape, as JSON. A flat state needs none.
_SHAPE = "pruw.shape"


def _is_array(value: object) -> bool:
    """Whether it is an array or a tensor, or numbers that make one."""
    if isinstance(value, list | tuple):
        return all(map(_is_array, value))
    return not (value is None or isinstance(value, str | Mapping))


def flattened(state: Mapping[str, Any]) -> dict[str, Any]:
    flat = {name: value for name, value in state.items() if _is_array(value)}
    nested = {name: value for name, value in state.items() if name not in flat}

    def shape_of(value: Any) -> object:
        if value is None or type(value) in (str, bool, int, float):
            return value
        if isinstance(value, Mapping):
            return {"dict": [[shape_of(key), shape_of(item)] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": list(map(shape_of, value))}
        name = f"{_SHAPE}.{len(flat)}"
        flat[name] = value
        return {"array": name}

    if nested:
        shape = json.dumps(shape_of(nested)).encode()
        flat[_SHAPE] = np.frombuffer(shape, np.uint8).copy()
    return flat


def unflattened(flat: dict[str, Any]) -> dict[str, Any]:
    def value_of(shape: Any) -> Any:
        match shape:
            case {"dict": pairs}:
                return {value_of(key): value_of(item) for key, item in pairs}
            case {"list": items}:
                return list(map(value_of, items))
            case {"tuple": items}:
                return tuple(map(value_of, items))
            case {"array": name}:
                return flat.pop(name)
        return shape

    if _SHAPE in flat:
        nested = value_of(json.loads(bytes(flat.pop(_SHAPE).tolist())))
        flat.update(nested)
    return flat
