"""A progress bar that appears only once the work has taken a while."""

import sys
import threading
import time
from typing import Any

from eqmodel._results.text import printable

DELAY = 2.0


class Progress:
    """`wanted` is True for always, False for never, and None for a terminal or notebook after `DELAY`."""

    def __init__(self, title: str, wanted: bool | None, total: int | None = None) -> None:
        self._title, self._wanted, self._total = title, wanted, total
        self._due = float("inf") if wanted is False else time.perf_counter() + (0 if wanted else DELAY)
        self._bar: Any = None
        self._timer: threading.Timer | None = None
        self._lock = threading.Lock()

    def announce(self, note: str) -> None:
        """Name a long step that cannot report on itself, such as compiling. It shows when it is due."""
        self._cancel()
        if self._bar is not None or self._wanted:
            self._due = 0.0
            self.show(note)
            if self._bar is not None and not (self._bar.console.is_terminal or self._bar.console.is_jupyter):
                # A log shows only the bar's last state, so each long step gets a line.
                self._bar.console.print(f"{printable(self._title)}: {note}", markup=False, highlight=False)
        elif self._wanted is None and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
            self._timer = threading.Timer(self._due - time.perf_counter(), self.show, [note])
            self._timer.daemon = True
            self._timer.start()

    def _cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()

    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def show(self, note: str, done: int = 0) -> None:
        with self._lock:
            if not self.is_due():
                return
            if self._bar is None and not self._open():
                self._due = float("inf")
                return
            self._bar.update(self._bar.task_ids[0], completed=done, note=note, refresh=True)
            self._due = time.perf_counter() + 0.1

    def _open(self) -> bool:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        if not (self._wanted or console.is_jupyter or (sys.stderr and sys.stderr.isatty())):
            return False
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
            progress.TimeElapsedColumn(),
            console=console,
            transient=console.is_terminal,
            auto_refresh=console.is_terminal,
            redirect_stdout=False,
        )
        self._bar.add_task(printable(self._title), total=self._total, note="")
        self._bar.start()
        return True

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *details: Any) -> None:
        self._cancel()
        if self._bar is not None:
            self._bar.stop()
