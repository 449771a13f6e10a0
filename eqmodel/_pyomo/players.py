"""Reads a Pyomo model as a game, given who owns what."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from eqmodel._errors import ModelError, listing
from eqmodel._models.model import Model
from eqmodel._pyomo.common import Import, ScalarReader

OWNED = (pyo.Var, pyo.Objective, pyo.Constraint)


def _is_in_use(block: Any) -> bool:
    while block is not None and block.active:
        block = block.parent_block()
    return block is None


def _owned(spec: Any, player: str) -> Iterator[Any]:
    """The variables, objectives and constraints in whatever nesting the user wrote."""
    kind = getattr(spec, "ctype", None)
    if isinstance(spec, BlockData):
        if not _is_in_use(spec):
            raise ModelError(f"Player '{player}' is given the block '{spec.name}', which is deactivated.")
        for block in spec.block_data_objects(active=True):
            yield from block.component_data_objects(OWNED, descend_into=False)
    elif kind in OWNED and not spec.is_indexed():
        if _is_in_use(spec.parent_block()):
            yield spec
    elif kind in (*OWNED, pyo.Block) or isinstance(spec, Mapping):
        for part in spec.values():
            yield from _owned(part, player)
    elif isinstance(spec, Iterable) and not isinstance(spec, str) and kind is None:
        for part in spec:
            yield from _owned(part, player)
    elif spec is not None:
        raise ModelError(f"Player '{player}' is given {spec}, which is not a Var, Objective, Constraint or Block.")


class Players(Import):
    def read(self, players: Mapping[str, Any]) -> Model:
        game, owned = (
            self.target,
            {name: list({id(e): e for e in _owned(spec, name)}.values()) for name, spec in players.items()},
        )
        owners: dict[int, str] = {}
        for name, entries in owned.items():
            for entry in entries:
                if entry.model() is not self.source.model():
                    raise ModelError(f"Player '{name}' is given '{entry.name}', which belongs to another Pyomo model.")
                if owners.setdefault(id(entry), name) != name and entry.ctype is pyo.Var:
                    raise ModelError(
                        f"'{entry.name}' is given to both '{owners[id(entry)]}' and '{name}'. Give it to one."
                    )
        if loose := [f"'{entry.name}'" for entry in self.free + self.active(pyo.Objective) if id(entry) not in owners]:
            raise ModelError(f"No player owns {listing(loose)}. Give each to a player, or fix or deactivate it.")
        made = {name: game.player(name) for name in owned}
        for name, entries in owned.items():
            self.declare(
                made[name], [entry for entry in entries if entry.ctype is pyo.Var and not entry.fixed], {}, f"{name}."
            )
        reader, active = ScalarReader(self.symbols), self.active(pyo.Constraint)
        in_use, senses = set(map(id, active)), []
        for name, entries in owned.items():
            objectives = [entry for entry in entries if entry.ctype is pyo.Objective]
            # Pyomo users often deactivate all objectives but one, so a deactivated one counts if it is the only one.
            for objective in [entry for entry in objectives if entry.active] or objectives:
                (made[name].minimize if objective.is_minimizing() else made[name].maximize)(reader.read(objective.expr))
            senses.append(made[name]._agent.maximizes)
            self.constrain(
                made[name].subject_to, [e for e in entries if id(e) in in_use], reader, senses[-1], f"{name}."
            )
        self.constrain(game.shared, [entry for entry in active if id(entry) not in owners], reader, all(senses), "")
        game._check_complete()
        return game
