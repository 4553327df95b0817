"""A fitted model's file: numpy's .npz, which holds its arrays and a description in JSON.

Nothing in it is ever run. Reading builds only the kinds of record that the caller lists.
"""

from __future__ import annotations

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.on_demand import sparse
from .raster.gdal_calls import WRITE_REMEDY
from .staging import Staging

MODEL_VERSION = 1
_KIND, _DESCRIPTION = "blindpix detector model", "description"
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def write_model(path: Path, parts: Mapping[str, Any]) -> None:
    """Write named `parts`: records, arrays, sparse matrices, tuples and plain values."""
    packer, staging = _Packer(), Staging()
    content = {name: packer.packed(value, name) for name, value in parts.items()}
    text = json.dumps({"kind": _KIND, "version": MODEL_VERSION, "content": content})
    arrays: dict[str, Any] = {_DESCRIPTION: np.frombuffer(text.encode(), "u1"), **packer.arrays}
    try:
        staging.claim(path)
        with staging.partial(path).open("wb") as file:
            np.savez_compressed(file, **arrays)
        staging.commit()
    except OSError as error:
        raise BlindpixError(f"Cannot write {path}: {error.strerror}. {WRITE_REMEDY}") from error
    finally:
        staging.discard()


def read_model(path: Path, kinds: Iterable[type]) -> dict[str, Any]:
    """Return the parts that `write_model` was given, whose records are of these `kinds`."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            described = json.loads(arrays[_DESCRIPTION].tobytes())
            if described["kind"] != _KIND:
                raise KeyError(_KIND)
            if described["version"] > MODEL_VERSION:
                raise BlindpixError(
                    f"{path} is a model of format {described['version']}, and this Blindpix reads "
                    f"up to {MODEL_VERSION}. Update Blindpix, or fit the model again."
                )
            named = {kind.__name__: kind for kind in kinds}
            return dict(_unpacked({"mapping": described["content"]}, arrays, named))
    except BlindpixError:
        raise
    except OSError as error:
        raise BlindpixError(
            f"Cannot read {path}: {error.strerror}. Check the name and its permissions."
        ) from error
    except _DAMAGE as error:
        raise BlindpixError(
            f"{path} is no Blindpix model, or is damaged. Choose one that save() wrote."
        ) from error


class _Packer:
    """Describes values for JSON, and sets their `arrays` aside, each once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._names: dict[int, str] = {}

    def packed(self, value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            self.arrays.setdefault(self._names.setdefault(id(value), name), value)
            return {"array": self._names[id(value)]}
        if sparse.issparse(value):
            matrix = value.tocsr()
            parts = matrix.data, matrix.indices, matrix.indptr, matrix.shape
            return {"sparse": self.packed(parts, name)}
        if isinstance(value, Mapping):
            return {"mapping": {k: self.packed(v, f"{name}.{k}") for k, v in value.items()}}
        if names := _fields(value):
            fields = {key: self.packed(getattr(value, key), f"{name}.{key}") for key in names}
            return {"record": type(value).__name__, "mapping": fields}
        if isinstance(value, (tuple, list)):
            items = [self.packed(item, f"{name}.{at}") for at, item in enumerate(value)]
            return items if isinstance(value, list) else {"tuple": items}
        return value.item() if isinstance(value, np.generic) else value


def _fields(value: Any) -> Iterable[str]:
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return getattr(value, "_fields", ())


def _unpacked(node: Any, arrays: Mapping[str, Array], kinds: Mapping[str, type]) -> Any:
    if isinstance(node, list):
        return [_unpacked(item, arrays, kinds) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "tuple" in node:
        return tuple(_unpacked(node["tuple"], arrays, kinds))
    if "sparse" in node:
        *parts, shape = _unpacked(node["sparse"], arrays, kinds)
        matrix = sparse.csr_matrix(tuple(parts), shape)
        matrix.check_format()
        return matrix
    fields = {key: _unpacked(value, arrays, kinds) for key, value in node["mapping"].items()}
    return kinds[node["record"]](**fields) if "record" in node else fields
