"""DC lines: fixed transfers, or dispatched as MATPOWER's `toggle_dcline` has them."""

from dataclasses import dataclass

import numpy as np

from hybridopf.errors import listing
from hybridopf.network import columns as col
from hybridopf.network.case import Case
from hybridopf.numerics.arrays import Bools, Complexes, Floats, Ints

PF, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = 3, *range(5, 17)


@dataclass(frozen=True, eq=False)
class DcLines:
    """The dispatched lines. Each is a pair of units that hold their buses' voltages, with P coupled:

        pg[receiving] = −loss0 − (1 − loss1) · pg[sending]

    A unit's pg is what it injects, so the transfer is −pg[sending]. That is the control, and it carries
    the line's P limits and cost. The sending units follow the generators, and the receiving ones come last.
    """

    row: Ints  # in the case's dcline table
    sending: Ints  # position in Units
    receiving: Ints
    loss0: Floats  # pu
    loss1: Floats

    def __len__(self) -> int:
        return len(self.row)

    def received(self, sending_pg: Floats) -> Floats:
        return -self.loss0 - (1 - self.loss1) * sending_pg


def in_service(case: Case, ends: Ints, live: Bools, island: Ints, notes: list[str]) -> Ints:
    """Return the rows of the lines that are switched on and join two energised buses.

    `ends` holds each line's two bus rows, and `island` numbers the island of each bus row.
    """
    connected = case.bus[:, col.BUS_TYPE] != col.ISOLATED
    switched_on, energised = case.dcline[:, col.DC_STATUS] > 0, live[ends].all(axis=1)
    stranded = np.flatnonzero(switched_on & connected[ends].all(axis=1) & ~energised)
    reached: set[int] = set()
    for row in stranded.tolist():
        dead = {int(island[bus]) for bus in ends[row] if not live[bus]}
        if dead & reached:
            cause = "it meets another DC line in an island without a generator, so nothing there can be the slack"
            raise case.error("dcline", row, f"{cause}; add a generator there, or join the two lines")
        reached |= dead
    if (idle := switched_on & ~energised).any():
        notes.append(f"DC lines end at an isolated bus, so carry nothing: {listing(_names(case.dcline[idle]))}.")
    return np.flatnonzero(switched_on & energised)


def fixed_transfers(case: Case, rows: Ints, ends: Ints, notes: list[str]) -> Complexes:
    """What the lines draw at each bus row, in MVA, when they keep the P and Q that the case schedules."""
    drawn, lines = np.zeros(len(case.bus), complex), case.dcline[rows]
    np.add.at(drawn, ends[rows, 0], lines[:, PF] - 1j * lines[:, QF])
    np.add.at(drawn, ends[rows, 1], -_delivered(lines) - 1j * lines[:, QT])
    if len(rows):
        named = listing(f"{name} at {p:g} MW" for name, p in zip(_names(lines), lines[:, PF], strict=True))
        notes.append(
            f"DC lines keep their stored P and Q and are not dispatched: {named}. "
            'To dispatch them, write dc_lines = "dispatched" in a model file.'
        )
    return drawn


def terminals(case: Case, rows: Ints) -> Floats:
    """Rows of a gen table for the lines' sending ends, and then for their receiving ends.

    As in MATPOWER, a limit on the transfer holds where the power enters the line: at the from end if
    it is positive, and at the to end if it is negative. Both are stated here for the from end.
    """
    lines = case.dcline[rows]
    _check(case, rows)
    limits = lines[:, [PMIN, PMAX]]
    limits = np.where(limits < 0, (limits + lines[:, [LOSS0]]) / (1 - lines[:, [LOSS1]]), limits)
    for row in rows[limits[:, 0] > limits[:, 1]]:
        raise case.error("dcline", row, "its losses leave no transfer between Pmin and Pmax")

    sending, receiving = table = np.zeros((2, len(rows), case.gen.shape[1]))
    own = [col.GEN_BUS, col.QG, col.QMIN, col.QMAX, col.VG]
    sending[:, own] = lines[:, [col.F_BUS, QF, QMINF, QMAXF, VF]]
    receiving[:, own] = lines[:, [col.T_BUS, QT, QMINT, QMAXT, VT]]
    sending[:, col.PG], receiving[:, col.PG] = -lines[:, PF], _delivered(lines)
    sending[:, [col.PMAX, col.PMIN]], receiving[:, [col.PMAX, col.PMIN]] = 0.0 - limits, [np.inf, -np.inf]
    table[:, :, col.GEN_STATUS] = 1
    return np.vstack([sending, receiving])


def dispatched(case: Case, rows: Ints, generators: int) -> DcLines:
    sending, lines = generators + np.arange(len(rows)), case.dcline[rows]
    return DcLines(rows, sending, sending + len(rows), lines[:, LOSS0] / case.base_mva, lines[:, LOSS1])


def _check(case: Case, rows: Ints) -> None:
    line, on = case.dcline.T, np.isin(np.arange(len(case.dcline)), rows)
    for low, high, name in ((PMIN, PMAX, "P"), (QMINF, QMAXF, "the from end's Q"), (QMINT, QMAXT, "the to end's Q")):
        empty = (line[low] > line[high]) | (line[low] == np.inf) | (line[high] == -np.inf)
        case.refuse("dcline", on & empty, f"{name}min is not below {name[-1]}max")
    case.refuse("dcline", on & (line[LOSS1] >= 1), "loss1 is a share of the transfer, so must be below 1")
    case.refuse("dcline", on & (np.minimum(line[VF], line[VT]) <= 0), "a voltage set-point is not positive")


def _delivered(lines: Floats) -> Floats:
    return lines[:, PF] - lines[:, LOSS0] - lines[:, LOSS1] * lines[:, PF]


def _names(lines: Floats) -> list[str]:
    return [f"{start:g}–{end:g}" for start, end in lines[:, [col.F_BUS, col.T_BUS]]]
