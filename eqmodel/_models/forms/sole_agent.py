"""The base of the models that have no players, and so own their variables."""

from typing import Any

from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.graph.nodes import Node, substitute
from eqmodel._language.statement import Agent
from eqmodel._language.variables import Deviation
from eqmodel._models.chooser import Chooser
from eqmodel._models.model import Model


class SoleAgentModel(Model, Chooser):
    """A model without players, which declares its variables and constraints itself."""

    # Not set here: `eq.families` and model files keep a model's data under this name.
    data: dict[str, Any]

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self._model = self
        self._agent = self._agents[name] = Agent(name)

    def _deviated(self, tensor: Tensor) -> Tensor:
        """The expression with each variable replaced by its deviation."""
        for name, source in self._variables.items():
            if name not in self._deviations and not self._is_led(source):
                twin = Deviation(f"deviation({name})", source.shape, source.axes, initial=source.initial)
                twin.lower, twin.upper = source.lower, source.upper
                self._deviations[name] = twin
                self._register(twin)
        twins: dict[Node, Node] = {
            leaf: self._deviations[source.name].leaf
            for leaf, source in self._leaves.items()
            if self._variables.get(source.name) is source and source.name in self._deviations
        }
        return tensor if tensor.node is None else Tensor(substitute(tensor.node, twins), tensor.entries, tensor.axes)
