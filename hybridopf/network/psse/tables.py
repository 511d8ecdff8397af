"""MATPOWER's tables from the records of a .raw file, with notes on all that they leave out."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hybridopf.errors import InputError, listing
from hybridopf.network import columns as col
from hybridopf.network.case import NOTES
from hybridopf.network.psse.records import RawFile, Record, split_raw
from hybridopf.network.psse.transformers import Transformer, transformers
from hybridopf.storage.files import read_text

_VMIN, _VMAX = 0.9, 1.1
_CHANGE_THE_FLOWS = (
    "VSC DC line",
    "multi-terminal DC",
    "FACTS device",
    "GNE device",
    "induction machine",
    "impedance correction",
)
_NOT_USED = ("transformer adjustment", "area", "inter-area transfer", "substation", "further")


def read_raw(path: Path) -> tuple[dict[str, Any], dict[str, list[int]]]:
    raw = split_raw(read_text(path), str(path))
    if not raw.sections["bus"]:
        raise InputError(f"{path}: has no bus data")
    case = _Tables(raw)
    case.add_buses()
    case.add_loads()
    case.add_shunts()
    case.add_generators()
    case.add_branches()
    case.add_transformers()
    case.add_dc_lines()
    case.note_unread_sections()
    fields = {"version": "2", "baseMVA": raw.base_mva, "bus_name": case.bus_names, NOTES: case.notes}
    return fields | {"gen": [], "branch": []} | case.rows, dict(case.lines)


class _Tables:
    def __init__(self, raw: RawFile) -> None:
        self.sections, self.base = raw.sections, raw.base_mva
        self.rows: dict[str, list[list[float]]] = defaultdict(list)
        self.lines: dict[str, list[int]] = defaultdict(list)
        self.bus_names: list[str] = []
        self.notes = ["A .raw file has no costs. Give them in a model file to use the cost objective."]
        self._buses: dict[int, list[float]] = {}

    def _add(self, table: str, row: list[float], record: Record) -> None:
        self.rows[table].append(row)
        self.lines[table].append(record.line)

    def _note(self, text: str, which: Iterable[object]) -> None:
        if items := list(dict.fromkeys(which)):
            self.notes.append(f"{text}: {listing(items)}.")

    def _bus(self, record: Record, field: str = "I") -> list[float]:
        number = int(abs(record.number(field, None)))  # a minus sign marks the metered end
        if number not in self._buses:
            raise record.error(f"bus {number} is not in the bus data")
        return self._buses[number]

    def _in_service(self, section: str) -> list[Record]:
        return [record for record in self.sections[section] if record.number("STAT", 1)]

    def _add_shunt(self, bus: list[float], mw: float, mvar: float) -> None:
        bus[col.GS] += mw
        bus[col.BS] += mvar

    def add_buses(self) -> None:
        records = sorted(self.sections["bus"], key=lambda record: record.number("I", None))
        for record in records:
            field = record.number
            row = [field("I"), field("IDE", 1), *record.numbers("PL QL GL BL"), field("AREA", 1), field("VM", 1)]
            row += [field("VA"), field("BASKV"), field("ZONE", 1), field("NVHI", _VMAX), field("NVLO", _VMIN)]
            self._add("bus", row, record)
            self._buses[int(row[col.BUS_I])] = row
            self.bus_names.append(record.text("NAME"))
        if not all(record.text("NVHI") for record in records):
            self.notes.append(f"Buses for which the file gives no voltage limits may run from {_VMIN} to {_VMAX} pu.")

    def add_loads(self) -> None:
        voltage_dependent = []
        for record in self._in_service("load"):
            bus = self._bus(record)
            pl, ql, ip, iq, yp, yq = record.numbers("PL QL IP IQ YP YQ")
            bus[col.PD] += pl + ip * bus[col.VM] + yp * bus[col.VM] ** 2
            bus[col.QD] += ql + iq * bus[col.VM] - yq * bus[col.VM] ** 2
            if record.number("DGENF"):
                bus[col.PD] -= record.number("DGENP")
                bus[col.QD] -= record.number("DGENQ")
            if any((ip, iq, yp, yq)):
                voltage_dependent.append(record.text("I"))
        self._note("Loads that depend on voltage keep their power at the stored voltage, at buses", voltage_dependent)

    def add_shunts(self) -> None:
        for record in self._in_service("fixed shunt"):
            self._add_shunt(self._bus(record), *record.numbers("GL BL"))
        switched = self._in_service("switched shunt")
        for record in switched:
            self._add_shunt(self._bus(record), 0, record.number("BINIT"))
        self._note(
            "Switched shunts keep their stored MVAr, unless [[capacitors]] frees them, at buses",
            (record.text("I") for record in switched),
        )
        self._note(
            "Switched shunts that are out of service are left out, though psse2mpc counts them, at buses",
            (record.text("I") for record in self.sections["switched shunt"] if not record.number("STAT", 1)),
        )

    def add_generators(self) -> None:
        for record in self.sections["generator"]:
            field = record.number
            row = [self._bus(record)[col.BUS_I], field("PG"), field("QG"), field("QT", 9999), field("QB", -9999)]
            row += [field("VS", 1), field("MBASE", self.base), field("STAT", 1), field("PT", 9999), field("PB", -9999)]
            self._add("gen", row, record)
        self._note(
            "Generators hold their own bus's voltage, not a remote one's, at buses",
            (
                unit.text("I")
                for unit in self._in_service("generator")
                if unit.number("IREG") not in (0, unit.number("I"))
            ),
        )

    def add_branches(self) -> None:
        for record in [*self.sections["branch"], *self.sections["switching device"]]:
            start, end, in_service = self._bus(record), self._bus(record, "J"), record.number("STAT", 1) != 0
            row = [start[col.BUS_I], end[col.BUS_I], record.number("R"), record.number("X", None)]
            row += [*record.numbers("B RATEA RATEB RATEC RATIO ANGLE"), float(in_service), -360, 360]
            self._add("branch", row, record)
            if in_service:
                self._add_shunt(start, self.base * record.number("GI"), self.base * record.number("BI"))
                self._add_shunt(end, self.base * record.number("GJ"), self.base * record.number("BJ"))

    def add_transformers(self) -> None:
        bus_kv = {number: bus[col.BASE_KV] for number, bus in self._buses.items()}
        found = list(transformers(self.sections["transformer"], bus_kv, self.base))
        pairs = [unit for unit in found if len(unit.buses) == 2]
        for unit in pairs:
            self._add("branch", unit.branch(), unit.head)
        first_star = 10 ** len(str(max(self._buses))) + 1
        stars = dict(enumerate((unit for unit in found if len(unit.buses) == 3), first_star))
        for number, unit in stars.items():
            self._add_star(number, unit)
        self._note(
            "Buses are added as the star points of three-winding transformers",
            (f"{number} for {unit.name}" for number, unit in stars.items()),
        )
        self._note_transformers([unit for unit in found if unit.in_service])

    def _add_star(self, number: int, unit: Transformer) -> None:
        first = self._buses[unit.buses[0]]
        row = [number, col.PQ if unit.in_service else col.ISOLATED, 0, 0, 0, 0, first[col.BUS_AREA]]
        row += [unit.impedances.number("VMSTAR", 1), unit.impedances.number("ANSTAR"), 1, first[col.ZONE], _VMAX, _VMIN]
        self._add("bus", row, unit.head)
        self.bus_names.append(f"star of {unit.name}")
        for branch in unit.star_branches(number):
            self._add("branch", branch, unit.head)

    def _note_transformers(self, units: list[Transformer]) -> None:
        drawn = sum(unit.magnetising_mva() for unit in units)
        self._note(
            f"Magnetising admittances, which draw {drawn.real:.4g} MW and {drawn.imag:.4g} MVAr at 1 pu, are LEFT OUT, "
            "as in psse2mpc, of transformers",
            (unit.name for unit in units if unit.magnetising_mva()),
        )
        off_nominal = [unit for unit in units if len(unit.buses) == 2 and not math.isclose(unit.ratio(1), 1)]
        self._note(
            "As in psse2mpc, the second winding's ratio is moved to the first, and the impedance is NOT multiplied "
            "by its square as PSS/E would, for transformers",
            (f"{unit.name} (by {unit.ratio(1) ** 2:.4g})" for unit in off_nominal),
        )
        self._note(
            "Regulating transformers keep their stored ratio and shift; [[taps]] frees a ratio",
            (unit.name for unit in units if any(winding.number("COD") > 0 for winding in unit.windings)),
        )

    def add_dc_lines(self) -> None:
        records = self.sections["two-terminal DC"]
        if len(records) % 3:
            raise records[-1].error("each two-terminal DC line needs three lines")
        for head, *ends in zip(records[::3], records[1::3], records[2::3], strict=True):
            converters = [end.read_as("converter") for end in ends]
            mode, setting = head.number("MDC"), abs(head.number("SETVL"))
            mw = {1.0: setting, 2.0: setting * head.number("VSCHD") / 1000}.get(mode, 0.0)  # mode 2 sets amperes
            start, end = map(self._bus, converters)
            row = [start[col.BUS_I], end[col.BUS_I], float(mode != 0), mw, mw, 0, 0, start[col.VM], end[col.VM]]
            row += [0.85 * mw, 1.15 * mw, *_q_range(converters[0], mw), *_q_range(converters[1], mw), 0, 0]
            self._add("dcline", row, head)
        self._note(
            "As in psse2mpc, the losses of DC lines and the MVAr that their converters draw are LEFT OUT, for",
            (f"{row[0]:.0f}–{row[1]:.0f}" for row in self.rows["dcline"] if row[col.DC_STATUS]),
        )

    def note_unread_sections(self) -> None:
        for text, names in (
            ("These data are not modelled and are LEFT OUT, so flows differ from PSS/E's", _CHANGE_THE_FLOWS),
            ("These data are not used, so no interchange is held and no device regulates", _NOT_USED),
        ):
            self._note(text, (f"{name} (line {self.sections[name][0].line})" for name in names if self.sections[name]))


def _q_range(converter: Record, mw: float) -> tuple[float, float]:
    """From the least firing angle without overlap to the greatest with an overlap that ends at 60°."""
    greatest, least = map(math.radians, converter.numbers("ANMX ANMN"))
    worst_power_factor = (math.cos(greatest) + 0.5) / 2
    return abs(mw * math.tan(least)), abs(mw * math.tan(math.acos(worst_power_factor)))
