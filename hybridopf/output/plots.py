"""Fronts drawn for a paper."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hybridopf.numerics.arrays import Floats
from hybridopf.output.digest import rounded
from hybridopf.storage.files import write_file

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888"
_IMPOSSIBLE: dict[str, Any] = {"facecolor": "#E3E3E3", "edgecolor": "#888888", "linewidth": 0.5}


class Layer(NamedTuple):
    label: str
    points: Floats
    style: Mapping[str, Any]


def plain(text: str) -> str:
    """Keep matplotlib from reading text as mathematics."""
    return text.replace("$", r"\$")


def tidy(axes: Any) -> None:
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def layered_figure(layers: Sequence[Layer], titles: Sequence[str], proof: Mapping[str, Any] | None = None) -> Figure:
    """One panel for two objectives, and a panel for each pair above that. What a proof rules out is shaded."""
    size = max(len(titles) - 1, 1)
    figure = Figure(figsize=(5.2, 3.9) if size == 1 else (2.5 * size + 0.6, 2.3 * size + 0.3), layout="constrained")
    panels = figure.subplots(size, size, sharex="col", sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        if column > row:
            axes.remove()
            continue
        vertical = min(row + 1, len(titles) - 1)
        for layer in (layer for layer in layers if len(layer.points)):
            axes.plot(
                layer.points[:, column],
                layer.points[:, vertical],
                linestyle="",
                label=plain(layer.label),
                **layer.style,
            )
        tidy(axes)
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=8 if size == 1 else 5)
        axes.set_xlabel(plain(titles[column]) if row == size - 1 else "", fontsize=9)
        axes.set_ylabel(plain(titles[vertical]) if column == 0 else "", fontsize=9)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    if proof and proof["lines"] and len(titles) > 1:
        names = list(proof["bounds"])
        for row, column in zip(*np.tril_indices(size), strict=True):
            _shade_impossible(panels[row, column], proof, names[column], names[row + 1])
        gap = proof["front_gap_percent"]
        handles.append(Patch(**_IMPOSSIBLE))
        labels.append("Proven impossible" + ("" if gap is None else f" (gap {rounded(gap, 2, up=True)}%)"))
    legend = (panels[0, 0] if size == 1 else figure).legend(handles, labels, loc="upper right", fontsize=8)
    legend.get_frame().set_linewidth(0.5)
    return figure


def _shade_impossible(axes: Any, proof: Mapping[str, Any], across: str, up: str) -> None:
    """Shade what lies below a line in these two objectives alone, whatever the others are."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    edge = proof["bounds"][across]["lower"]
    edge = left if edge is None else min(max(edge, left), right)
    x = edge + (right - edge) * np.linspace(0, 1, 600) ** 2  # fronts are steep at their left end
    y = np.full(len(x), bottom)
    for line in proof["lines"]:
        if up in (weights := line["weights"]) and set(weights) <= {across, up}:
            y = np.maximum(y, (line["lower"] - weights.get(across, 0.0) * x) / weights[up])
    axes.fill_between(np.r_[left, edge, x], bottom, np.r_[top, top, y.clip(max=top)], zorder=1, **_IMPOSSIBLE)
    axes.set(xlim=(left, right), ylim=(bottom, top))


def bounds_figure(points: Floats, titles: Mapping[str, str], proof: Mapping[str, Any]) -> Figure:
    """Draw the feasible points of a proof that has no front."""
    style = {"marker": ".", "color": COLOURS[0], "markersize": 5}
    return layered_figure([Layer(f"Feasible points ({len(points)})", points, style)], list(titles.values()), proof)


def convergence_figure(summary: Mapping[str, Any]) -> Figure:
    """Draw the least value of a run's one objective against its power flows."""
    (name,), (flows, values) = summary["objectives"], np.array(summary["convergence"]).T
    figure = Figure(figsize=(5.2, 3.9), layout="constrained")
    axes = figure.subplots()
    axes.step(flows, values, where="post", color=COLOURS[0], label=f"Best so far, ending at {values[-1]:.7g}")
    if anchor := summary["anchors"].get(name, {}).get("objectives"):
        label = f"IPOPT ({summary['relaxation'].split(';')[0]}): {anchor[name]:.7g}"
        axes.axhline(anchor[name], color=COLOURS[4], linestyle="--", label=label)
    if (lower := summary.get("proof", {}).get("bounds", {}).get(name, {}).get("lower")) is not None:
        bottom, top = axes.get_ylim()
        bottom = min(bottom, lower - 0.08 * (top - lower))
        axes.axhspan(bottom, lower, label=f"Proven impossible: below {rounded(lower, 7, up=False)}", **_IMPOSSIBLE)
        axes.set_ylim(bottom, top)
    tidy(axes)
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.set_xscale("log")
    axes.set_xlabel("Power flows", fontsize=9)
    axes.set_ylabel(plain(summary["labels"][name]), fontsize=9)
    axes.legend(fontsize=8)
    return figure


def front_figure(front: pd.DataFrame | None, reference: pd.DataFrame, summary: Mapping[str, Any]) -> Figure:
    names = summary["objectives"]
    if summary.get("convergence"):
        return convergence_figure(summary)
    anchors = np.array([[a["objectives"][n] for n in names] for a in summary["anchors"].values() if a["objectives"]])
    hollow, small = {"markerfacecolor": "none"}, len(names) > 2
    layers = [
        Layer(
            "ε-constraint reference",
            reference[names].to_numpy(),
            hollow
            | {
                "marker": "o",
                "color": COLOURS[4],
                "markersize": 3 if small else 5,
                "markeredgewidth": 0.6,
                "zorder": 2 + small,
            },
        ),
        Layer("Anchors", anchors, hollow | {"marker": "s", "color": "black", "markersize": 7, "zorder": 4}),
    ]
    if front is not None:
        points = front[names].to_numpy()
        layers.insert(
            0,
            Layer(
                f"Front ({len(points)} points)",
                points,
                {"marker": ".", "color": COLOURS[0], "markersize": 2 if small else 3, "zorder": 2.5},
            ),
        )
        star = {
            "marker": "*",
            "color": COLOURS[1],
            "markersize": 13,
            "markeredgecolor": "white",
            "markeredgewidth": 0.5,
            "zorder": 5,
        }
        layers.append(Layer("Compromise", points[[summary["compromise"]["row"]]], star))
    return layered_figure(layers, [summary["labels"][name] for name in names], summary.get("proof"))


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(buffer, format=kind, dpi=300, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()


def save_figure(figure: Figure, stem: Path) -> bytes:
    """Write it as PNG and PDF, and return the PNG."""
    images = {kind: _render(figure, kind) for kind in ("png", "pdf")}
    for kind, image in images.items():
        write_file(stem.with_name(f"{stem.name}.{kind}"), image)
    return images["png"]
