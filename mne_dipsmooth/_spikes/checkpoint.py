"""A folder of finished single spikes: one small JSON file each, named by a digest."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from .._sources.record import Source
from .._utils.diagnostic import as_row, from_row
from .._utils.files import PathLike, as_path, staged
from .groups import SingleSpike


class Checkpoint:
    """Entries appear whole or not at all. One that cannot be read counts as absent."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = as_path(folder, "checkpoint")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(
                f"Cannot keep a checkpoint in {folder} ({error.strerror}). Name a "
                "folder that you can write to."
            ) from error

    def lasting_seed(self, fresh: int) -> int:
        """Return the seed that an earlier run drew, or keep ``fresh`` for later."""
        seed = self._read("seed")
        if isinstance(seed, int) and seed >= 0:
            return seed
        self._write("seed", fresh)
        return fresh

    def load(self, key: str) -> SingleSpike | None:
        entry = self._read(f"spike-{key}")
        try:
            return SingleSpike(
                entry["index"],
                [_as_source(source) for source in entry["sources"]],
                [from_row(**row) for row in entry["diagnostics"]],
                *(entry[x] and _as_source(entry[x]) for x in ("best_guess", "at_mark")),
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            return None

    def save(self, key: str, spike: SingleSpike) -> None:
        rows = list(map(as_row, spike.diagnostics))
        self._write(f"spike-{key}", asdict(spike) | {"diagnostics": rows})

    def _read(self, name: str) -> Any:
        try:
            return json.loads((self._folder / f"{name}.json").read_bytes())
        except (OSError, ValueError):
            return None

    def _write(self, name: str, value: Any) -> None:
        text = json.dumps(value, default=lambda array: array.tolist())
        with staged(self._folder) as scratch:
            (scratch / f"{name}.json").write_text(text, encoding="utf-8")


def _as_source(entry: dict[str, Any]) -> Source:
    values: dict[str, Any] = {
        name: np.array(value, float) if isinstance(value, list) else value
        for name, value in entry.items()
    }
    values["onset_interval"] = tuple(entry["onset_interval"])
    return Source(**values)
