"""A sweep's checkpoint: a JSON header line, then one JSON line for each finished point."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eqmodel._errors import FileError
from eqmodel._results import files
from eqmodel._results.outcome import Outcome

FORMAT, VERSION = "eqmodel-checkpoint", 2
# Marks a header whose fingerprint is of today's graph, so that another one means another model.
GRAPH = "graph"
# Marks a point whose model's equalities were read from left to right.
AS_TYPED = "sides_as_typed"


class Checkpoint:
    """`identity` holds a fingerprint of everything that the points depend on, by what it is called.

    Version 1 took the model's fingerprint in a way that cannot be repeated, and before 0.4 a few functions, such as a
    product, made another graph. Such a file's points are put to `review` instead, which says None if a point is of
    another model, and otherwise whether it can be kept.

    If the model `was_misread` by earlier versions, their points are reviewed too, and solved again if they differ.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        identity: dict[str, str],
        review: Callable[[Outcome], bool | None],
        was_misread: bool,
    ) -> None:
        self.path, self._review = Path(path), review
        self._mark = {AS_TYPED: True} if was_misread else {}
        self.finished: dict[int, Outcome] = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read(identity)
        else:
            files.write_atomically(
                self.path, json.dumps({"format": FORMAT, "version": VERSION, GRAPH: 2, **identity}) + "\n"
            )

    def _read(self, identity: dict[str, str]) -> None:
        *lines, torn = self.path.read_bytes().split(b"\n")
        header = files.parse(lines[0] if lines else torn, FORMAT, VERSION, self.path)
        is_old = header["version"] == 1 or (GRAPH not in header and header.get("model") != identity["model"])
        for part, value in identity.items():
            if header.get(part) != value and not (is_old and part == "model"):
                raise self._made_with_another(part)
        is_doubted: dict[int, bool] = {}
        for number, line in enumerate(lines[1:], 2):
            try:
                entry: dict[str, Any] = json.loads(line)
                self.finished[entry["point"]] = files.decode_outcome(entry)
                is_doubted[entry["point"]] = is_old or (bool(self._mark) and AS_TYPED not in entry)
            except files.DAMAGE:
                raise FileError(
                    f"Line {number} of the checkpoint {self.path} is damaged. Delete that line to go on."
                ) from None
        verdicts = {point: not is_doubted[point] or self._review(outcome) for point, outcome in self.finished.items()}
        if None in verdicts.values() and not self._mark:
            raise self._made_with_another("model")
        self.finished = {point: outcome for point, outcome in self.finished.items() if verdicts[point]}
        # A line without its end was being written when the sweep died, and that point is solved again.
        if torn:
            with self.path.open("r+b") as file:
                if lines:
                    file.truncate(file.seek(-len(torn), os.SEEK_END))
                else:
                    # Only the header was written, and it is whole.
                    file.seek(0, os.SEEK_END)
                    file.write(b"\n")

    def _made_with_another(self, part: str) -> FileError:
        return FileError(
            f"The checkpoint {self.path} was made with another {part}. Give another path, or delete it to start again."
        )

    def add(self, outcomes: dict[int, Outcome]) -> None:
        lines = (
            json.dumps({"point": point, **self._mark, **files.encode_outcome(outcome)}) + "\n"
            for point, outcome in outcomes.items()
        )
        with self.path.open("a", encoding="ascii", newline="\n") as file:
            file.write("".join(lines))
