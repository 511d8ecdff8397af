import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import hybridopf
from hybridopf.output.digest import TextTable
from hybridopf.output.result import csv_text
from hybridopf.output.typeset import latex, markdown
from tests.helpers import QUICK, tiny

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
CLICK = """<script>
const box = document.querySelectorAll("#front .point")[%d].getBoundingClientRect();
const at = {clientX: Math.round(box.x + box.width / 2), clientY: Math.round(box.y + box.height / 2)};
document.getElementById("front").dispatchEvent(new MouseEvent("click", at));
</script>"""
needs_browser = pytest.mark.skipif(not BROWSER, reason="needs Chromium")


def rendered(path, extra=""):
    """The page after its scripts have run, without the scripts."""
    path.write_text(path.read_text("utf-8") + extra, "utf-8")
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    quiet += " disable-component-update disable-sync"
    switches = [f"--{name}" for name in quiet.split()] + ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    line = [BROWSER, *switches, f"--user-data-dir={path.parent / 'profile'}", "--dump-dom", path.as_uri()]
    page = subprocess.run(line, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    return re.sub(r"<script.*?</script>", "", page, flags=re.S)


@needs_browser
def test_picking_a_point_shows_its_settings_profile_and_binding_limits(finished, tmp_path):
    result = hybridopf.load_result(finished)
    result.report(tmp_path / "r.html")
    assert not re.search(r"https?:|src=\"(?!data:)|href=", (tmp_path / "r.html").read_text("utf-8"))
    page = rendered(tmp_path / "r.html", CLICK % 0)
    assert f"<td>pg_2 (MW)</td><td>{round(result.front['pg_2'][0], 4)}</td>" in page
    assert "<li>Pmin of generator 13: 12 MW</li>" in page
    assert len(re.search(r'class="profile" points="(.*?)"', page)[1].split()) == 30


@needs_browser
def test_users_text_in_a_page_stays_text(tmp_path):
    label = "</script><b id=x>$a_$</b>"
    own = hybridopf.Objective("top", lambda state: state.vm.max(axis=1), label=label, unit=label)
    result = hybridopf.solve(hybridopf.load(tiny(), ["cost", own]), out=tmp_path, **QUICK)
    result.report(tmp_path / "r.html")
    page = rendered(tmp_path / "r.html")
    assert "<b id" not in page and "<td>&lt;/script&gt;&lt;b id=x&gt;" in page


def test_users_text_in_tables_stays_text():
    table = TextTable("t", ["a"], [[r"\input{x} 5% a_b | <i>"]])
    assert r"\textbackslash{}input\{x\} 5\% a\_b \textbar{}" in latex([table])
    assert r"| \\input{x} 5% a_b \| \<i\> |" in markdown([table])
    assert csv_text(pd.DataFrame({"name": ["=1+1", "ok"], "x": [-1.5, 2]})) == "name,x\n'=1+1,-1.5\nok,2.0\n"


def test_the_plot_has_its_layers_and_units(finished):
    (axes,) = hybridopf.load_result(finished).plot().axes
    assert [line.get_label() for line in axes.lines][1:] == ["ε-constraint reference", "Anchors", "Compromise"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"Fuel cost (\$/h)", "Active loss (MW)")
