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


class Checkpoint:
    """`identity` holds a fingerprint of everything that the points depend on, by what it is called.

    Version 1 took the model's fingerprint in a way that cannot be repeated. Its points are put to `review`
    instead, which says None if a point is of another model, and otherwise whether it can be kept.
    """

    def __init__(
        self, path: str | os.PathLike[str], identity: dict[str, str], review: Callable[[Outcome], bool | None]
    ) -> None:
        self.path, self._review = Path(path), review
        self.finished: dict[int, Outcome] = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read(identity)
        else:
            files.write_atomically(self.path, json.dumps({"format": FORMAT, "version": VERSION, **identity}) + "\n")

    def _read(self, identity: dict[str, str]) -> None:
        *lines, torn = self.path.read_bytes().split(b"\n")
        header = files.parse(lines[0] if lines else torn, FORMAT, VERSION, self.path)
        is_old = header["version"] == 1
        for part, value in identity.items():
            if header.get(part) != value and not (is_old and part == "model"):
                raise self._made_with_another(part)
        for number, line in enumerate(lines[1:], 2):
            try:
                entry: dict[str, Any] = json.loads(line)
                self.finished[entry["point"]] = files.decode_outcome(entry)
            except files.DAMAGE:
                raise FileError(
                    f"Line {number} of the checkpoint {self.path} is damaged. Delete that line to go on."
                ) from None
        if is_old:
            verdicts = {point: self._review(outcome) for point, outcome in self.finished.items()}
            if None in verdicts.values():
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
            json.dumps({"point": point, **files.encode_outcome(outcome)}) + "\n" for point, outcome in outcomes.items()
        )
        with self.path.open("a", encoding="ascii", newline="\n") as file:
            file.write("".join(lines))
