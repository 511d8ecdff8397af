"""PSS/E's transformers as branches. One with three windings is three branches to a new star bus."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hybridopf.network.psse.records import Record

_WINDING_OUT = {0: (0, 1, 2), 4: (0,), 2: (1,), 3: (2,)}  # by the status of a three-winding transformer


@dataclass(frozen=True)
class Transformer:
    head: Record
    impedances: Record
    windings: list[Record]
    buses: list[int]
    bus_kv: list[float]
    base_mva: float

    @property
    def name(self) -> str:
        return "–".join(map(str, self.buses))

    @property
    def in_service(self) -> bool:
        return self.head.number("STAT", 1) != 0

    def ratio(self, winding: int) -> float:
        """In per unit of the bus's base voltage. WINDV is that (CW 1), kV (2), or per unit of NOMV (3)."""
        record, code = self.windings[winding], self._code("CW", 3)
        if code == 2:
            ratio = record.number("WINDV", self._kv(winding)) / self._kv(winding)
        else:
            ratio = record.number("WINDV", 1) * (self._nominal(winding) if code == 3 else 1)
        if ratio < 0:
            raise record.error("WINDV is negative")
        return ratio or 1.0  # save2psse writes MATPOWER's 0 for a pure phase shifter

    def impedance(self, winding: int) -> complex:
        """From this winding to the next, in the system's per unit.

        R and X are that (CZ 1), per unit of the winding's base (2), or the load loss in W and |Z| (3).
        """
        pair, code = ("1-2", "2-3", "3-1")[winding], self._code("CZ", 3)
        r, x = self.impedances.number(f"R{pair}"), self.impedances.number(f"X{pair}", None)
        if code == 1:
            return complex(r, x)
        rating = self._rating(pair)
        if code == 3:
            r = r / 1e6 / rating
            if abs(x) < r:
                raise self.impedances.error("the load loss needs more resistance than the whole impedance")
            x = math.sqrt(x**2 - r**2)
        return complex(r, x) * self.base_mva / rating * self._nominal(winding) ** 2

    def magnetising_mva(self) -> complex:
        """What the core draws at 1 pu. MAG1 and MAG2 are G and B (CM 1), or the loss in W and the current (2)."""
        first, second = self.head.numbers("MAG1 MAG2")
        if self._code("CM", 2) == 1:
            return complex(first, -second) * self.base_mva
        loss, apparent = first / 1e6, second * self._rating("1-2")
        return complex(loss, math.sqrt(max(apparent**2 - loss**2, 0))) / self._nominal(0) ** 2

    def branch(self) -> list[float]:
        """The row of a two-winding transformer."""
        return self._row(0, self.buses[1], self.impedance(0), self.ratio(0) / self.ratio(1), self.in_service)

    def star_branches(self, star: int) -> list[list[float]]:
        pairs = [self.impedance(winding) for winding in range(3)]
        out = _WINDING_OUT.get(int(self.head.number("STAT", 1)), ())
        opposite = [pairs[1], pairs[2], pairs[0]]
        return [self._row(k, star, sum(pairs) / 2 - opposite[k], self.ratio(k), k not in out) for k in range(3)]

    def _row(self, winding: int, to_bus: int, z: complex, ratio: float, in_service: bool) -> list[float]:
        *ratings, shift = self.windings[winding].numbers("RATEA RATEB RATEC ANG")
        return [self.buses[winding], to_bus, z.real, z.imag, 0, *ratings, ratio, shift, float(in_service), -360, 360]

    def _code(self, name: str, highest: int) -> int:
        code = self.head.number(name, 1)
        if code not in range(1, highest + 1):
            raise self.head.error(f"{name} is {code:g}; it must be from 1 to {highest}")
        return int(code)

    def _rating(self, pair: str) -> float:
        return self.impedances.number(f"SBASE{pair}") or self.base_mva

    def _kv(self, winding: int) -> float:
        if self.bus_kv[winding] <= 0:
            raise self.head.error(f"the winding is given in kV, but bus {self.buses[winding]} has no base voltage")
        return self.bus_kv[winding]

    def _nominal(self, winding: int) -> float:
        """The winding's nominal voltage over its bus's base voltage. A NOMV of 0 means the same."""
        nominal = self.windings[winding].number("NOMV")
        return nominal / self._kv(winding) if nominal else 1.0


def transformers(records: list[Record], bus_kv: Mapping[int, float], base_mva: float) -> Iterator[Transformer]:
    """Group the section's lines: a head, the impedances, and one for each winding."""
    lines = iter(records)
    for head in lines:
        if not head.words:
            continue
        buses = [int(abs(head.number(name, None))) for name in ("IJK" if head.number("K") else "IJ")]
        rest = [record for _, record in zip(range(len(buses) + 1), lines, strict=False)]
        if len(rest) <= len(buses):
            raise head.error(f"this transformer needs {len(buses) + 2} lines")
        for bus in buses:
            if bus not in bus_kv:
                raise head.error(f"bus {bus} is not in the bus data")
        windings = [record.read_as("winding") for record in rest[1:]]
        yield Transformer(head, rest[0].read_as("impedances"), windings, buses, [bus_kv[b] for b in buses], base_mva)
