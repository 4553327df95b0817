"""A fitted model's file: numpy's .npz, which holds its arrays and a description in JSON.

Nothing in it is ever run. Reading builds only the kinds of record that the caller lists.
"""

from __future__ import annotations

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import closing
from enum import Enum
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.on_demand import sparse
from .file_errors import file_errors
from .staging import Staging

Build = Callable[[str, dict[str, Any]], Any]  # from the name of a record and its fields

MODEL_VERSION = 2
_KIND, _DESCRIPTION = "blindpix detector model", "description"
# Noise does not compress, so only a small model can be many times as large as its file.
_SMALL_BYTES, _MOST_COMPRESSION = 256 << 20, 100
_DAMAGE = (
    ValueError,
    KeyError,
    AttributeError,
    TypeError,
    EOFError,
    OverflowError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


class Record(NamedTuple):
    """The class that holds a record, and the stored `names` of its fields, in their order.

    So a class can change its own names, and the format does not. Without `names` its own are
    stored. The last fields take their defaults if a file lacks them.
    """

    kind: type
    names: str


def write_model(path: Path, parts: Mapping[str, Any], records: Mapping[str, Record]) -> None:
    """Write named `parts`: records, arrays, sparse matrices, tuples and plain values."""
    packer = _Packer(records)
    content = {name: packer.packed(value, name) for name, value in parts.items()}
    text = json.dumps({"kind": _KIND, "version": MODEL_VERSION, "content": content})
    arrays: dict[str, Any] = {_DESCRIPTION: np.frombuffer(text.encode(), "u1"), **packer.arrays}
    with closing(Staging()) as staging, file_errors("write", path):
        staging.claim(path)
        with staging.partial(path).open("wb") as file:
            np.savez_compressed(file, **arrays)
        staging.commit()


def read_model(path: Path, records: Mapping[str, Record], from_version_1: Build) -> dict[str, Any]:
    """Return the parts that `write_model` was given."""

    def build(record: str, fields: dict[str, Any]) -> Any:
        kind, names = records[record]
        stored = names.split()[: len(fields)]
        return kind(*(fields[name] for name in stored)) if names else kind(**fields)

    try:
        with file_errors("read", path), path.open("rb") as file:
            arrays = _read_arrays(file, path)
            described = json.loads(arrays[_DESCRIPTION].tobytes())
            if described["kind"] != _KIND:
                raise KeyError(_KIND)
            if described["version"] > MODEL_VERSION:
                raise BlindpixError(
                    f"{path} is a model of format {described['version']}, and this Blindpix reads "
                    f"up to {MODEL_VERSION}. Update Blindpix, or fit the model again."
                )
            builder = from_version_1 if described["version"] == 1 else build
            return dict(_unpacked({"mapping": described["content"]}, arrays, builder))
    except MemoryError as error:
        raise BlindpixError(
            f"The arrays of {path} claim more memory than there is. If the file is damaged, fit "
            "the model again."
        ) from error
    except _DAMAGE as error:
        raise BlindpixError(
            f"{path} is no Blindpix model, or is damaged. Choose one that save() wrote."
        ) from error


def _read_arrays(file: IO[bytes], path: Path) -> dict[str, Array]:
    """Unpack each entry once, unless together they claim more than a model of this size holds."""
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as entries:
        listed, size = cast(zipfile.ZipFile, entries.zip).infolist(), path.stat().st_size
        claimed = sum(entry.file_size for entry in listed)
        if claimed > max(_SMALL_BYTES, _MOST_COMPRESSION * size):
            raise BlindpixError(
                f"{path} has {size:,} bytes, but its arrays claim {claimed:,}, so it is no "
                "Blindpix model, or is damaged. Choose one that save() wrote."
            )
        return dict(entries)


class _Packer:
    """Describes values for JSON, and sets their `arrays` aside, each once."""

    def __init__(self, records: Mapping[str, Record]) -> None:
        self._records = {kind: (name, names.split()) for name, (kind, names) in records.items()}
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
        if type(value) in self._records:
            record, names = self._records[type(value)]
            fields = dict(zip(names, _values(value))) if names else dataclasses.asdict(value)
            return {"record": record, **self.packed(fields, name)}
        if isinstance(value, (tuple, list)):
            items = [self.packed(item, f"{name}.{at}") for at, item in enumerate(value)]
            return items if isinstance(value, list) else {"tuple": items}
        return value.item() if isinstance(value, np.generic) else value


def _values(record: Any) -> list[Any]:
    if dataclasses.is_dataclass(record):
        return [getattr(record, field.name) for field in dataclasses.fields(record)]
    return [record.value] if isinstance(record, Enum) else list(record)


def _unpacked(node: Any, arrays: Mapping[str, Array], build: Build) -> Any:
    if isinstance(node, list):
        return [_unpacked(item, arrays, build) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "tuple" in node:
        return tuple(_unpacked(node["tuple"], arrays, build))
    if "sparse" in node:
        *parts, shape = _unpacked(node["sparse"], arrays, build)
        matrix = sparse.csr_matrix(tuple(parts), shape)
        matrix.check_format()
        return matrix
    fields = {key: _unpacked(value, arrays, build) for key, value in node["mapping"].items()}
    return build(node["record"], fields) if "record" in node else fields
