"""The single statement of network, controls, limits and objectives that both engines serve."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.errors import InputError, listing
from hybridopf.network import Network
from hybridopf.network import columns as col
from hybridopf.problem.controls import Controls
from hybridopf.problem.costs import Curve
from hybridopf.problem.evaluation import Evaluation, evaluate
from hybridopf.problem.generators import Generators
from hybridopf.problem.modelfile import ModelFile
from hybridopf.problem.objectives import BUILT_IN, Constraint, Objective

if TYPE_CHECKING:
    from hybridopf.powerflow.solver import PowerFlow


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An optimal power flow problem. Make one with `hybridopf.load`."""

    name: str
    model: ModelFile
    network: Network
    generators: Generators
    controls: Controls
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {', '.join(self.objective_names)}; {len(self.controls.names)} controls>"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def control_names(self) -> list[str]:
        return list(self.controls.names)

    @property
    def objective_names(self) -> list[str]:
        return [objective.name for objective in self.objectives]

    @property
    def lower(self) -> Floats:
        return self.controls.lower.copy()

    @property
    def upper(self) -> Floats:
        return self.controls.upper.copy()

    def snap(self, x: Floats) -> Floats:
        """The nearest settings within the bounds, on the steps and outside the prohibited zones."""
        snapped = self.controls.snap(self._settings(x))
        return snapped[0] if np.ndim(x) == 1 else snapped

    def evaluate(self, x: Floats, *, q_switching: bool = False, threads: int = 1) -> Evaluation:
        """Solve the power flow of each row of `x`, exactly as given, in the order of `control_names`.

        With `q_switching`, a generator bus that passes a Q limit is held there and gives up its voltage.
        """
        return evaluate(self, self._settings(x), switching=q_switching, threads=threads)

    def sha256(self) -> str:
        """A hash of the case's numbers and the model's statements. Python functions count by their names."""
        stated = self.model.model_dump(exclude={"case", "format_version"}, exclude_defaults=True)
        content = [self.network.case.sha256(), stated, self.upper_bounds]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def _settings(self, x: Any) -> Floats:
        if hasattr(x, "columns"):
            if missing := [name for name in self.controls.names if name not in x.columns]:
                raise InputError(f"the table lacks the controls {listing(missing)}")
            x = x[self.control_names]
        x = np.array(x, dtype=float, order="C", ndmin=2)
        if x.ndim != 2 or x.shape[1] != len(self.controls.names):
            raise InputError(f"expected shape (candidates, {len(self.controls.names)}), found {x.shape}")
        if not np.isfinite(x).all():
            row, column = np.argwhere(~np.isfinite(x))[0]
            raise InputError(f"candidate {row}: {self.controls.names[column]} is {x[row, column]}")
        return x

    @cached_property
    def case_controls(self) -> Floats:
        """The controls as the case stores them. On a bus typed PQ, vg is what the stored Q gives."""
        network, controls = self.network, self.controls
        vm: Floats = np.zeros(len(network.buses))
        vm[network.units.bus] = network.units.vg
        if (network.buses.typed_pq & ~network.buses.is_load).any() and self.power_flow.stored_solution is not None:
            vm = self.power_flow.stored_solution
        pg = network.gen_table[network.units.row[controls.units], col.PG]
        qc = network.case.bus[network.buses.row[controls.capacitors], col.BS]
        return np.r_[pg, vm[network.generator_buses], network.branches.ratio[controls.taps], qc]

    @cached_property
    def power_flow(self) -> "PowerFlow":
        from hybridopf.powerflow.solver import PowerFlow

        return PowerFlow(self.network, self.controls.taps, self.controls.capacitors)

    @cached_property
    def quantities(self) -> tuple[Objective, ...]:
        """The objectives, then whatever else has an upper bound."""
        bounded = [BUILT_IN[name] for name in self.model.preferences.bounds if name not in self.objective_names]
        return (*self.objectives, *bounded, *(constraint.quantity for constraint in self.constraints))

    @cached_property
    def returned_nan(self) -> set[str]:
        """The names of the quantities that have returned NaN for a solved candidate so far."""
        return set()

    @cached_property
    def upper_bounds(self) -> dict[str, float]:
        return self.model.preferences.bounds | {constraint.name: constraint.upper for constraint in self.constraints}

    @property
    def weights(self) -> Floats:
        return np.array([self.model.preferences.weights.get(name, 1.0) for name in self.objective_names])

    @cached_property
    def checked_scale(self) -> Floats:
        """Per unit of each control, or 0 for a voltage whose limits are its bus's own."""
        controls, scale = self.controls, self.controls.scale.copy()
        buses = self.network.buses
        scale[controls.vg] = (controls.upper - controls.lower)[controls.vg] < (buses.vmax - buses.vmin)[
            self.network.generator_buses
        ]
        return scale

    @cached_property
    def unit_ranges(self) -> dict[int, Floats]:
        """Each unit's allowed output in per unit, as rows of (low, high)."""
        held = dict(zip(self.controls.units.tolist(), self.controls.allowed, strict=False))
        return {unit: held.get(unit, own) / self.network.base_mva for unit, own in enumerate(self.generators.allowed)}

    @cached_property
    def slack_zones(self) -> dict[int, Floats]:
        """The prohibited ranges of each slack that has any, in per unit."""
        zones = {}
        for unit, _, _ in self.network.slacks:
            ranges, units = self.unit_ranges[unit], self.network.units
            gaps = np.r_[units.pmin[unit], ranges.ravel(), units.pmax[unit]].reshape(-1, 2)
            if (real := np.isfinite(gaps).all(axis=1) & (gaps[:, 0] < gaps[:, 1])).any():
                zones[unit] = gaps[real]
        return zones

    @cached_property
    def pieces(self) -> dict[int, tuple[Curve, ...]]:
        """The smooth pieces of the units that IPOPT can take only one piece at a time."""
        return self.generators.pieces(self.unit_ranges, priced=BUILT_IN["cost"] in self.quantities)

    @cached_property
    def convexified(self) -> "Problem":
        """Without zones, and with each cost in pieces replaced by its lower convex envelope."""
        if not self.pieces:
            return self
        costs, allowed = self.generators.active_cost, self.generators.allowed
        generators = replace(
            self.generators,
            active_cost=costs and costs.under_envelopes(self.pieces),
            allowed=tuple(np.array([[ranges[0, 0], ranges[-1, 1]]]) for ranges in allowed),
        )
        return replace(self, generators=generators, controls=self.controls.without_gaps(self.controls.pg))

    def with_objectives(self, objectives: Sequence[Objective]) -> "Problem":
        """The same problem with other objectives; a bound on one that is left out still holds."""
        kept = {objective.name for objective in objectives} | set(BUILT_IN)
        bounds, moved = dict(self.model.preferences.bounds), []
        for objective in self.objectives:
            if objective.name in bounds and objective.name not in kept:
                moved.append(
                    Constraint(objective.name, objective.numeric, objective.symbolic, bounds.pop(objective.name))
                )
        model = self.model.model_copy(
            update={"preferences": self.model.preferences.model_copy(update={"bounds": bounds})}
        )
        other = replace(self, model=model, objectives=tuple(objectives), constraints=(*self.constraints, *moved))
        vars(other)["power_flow"] = self.power_flow
        return other
