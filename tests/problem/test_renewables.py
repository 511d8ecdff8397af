import re
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import hybridopf
from hybridopf.errors import InputError
from hybridopf.output.export import solved_case
from hybridopf.problem.renewables.segments import segments_of
from tests.helpers import ROOT, pypower, tiny, write_model

PRICES = "prices = { direct = 1.6, reserve = 3, penalty = 1.5 }\n"
WEIBULL, WIND = "weibull = { scale = 9, shape = 2 }\n", "wind = { cut_in = 3, rated = 16, cut_out = 25 }\n"
SUN = "lognormal = { mu = 6, sigma = 0.6 }\n"
POINTS = [[2.5, 1], [8, 30], [12, 30], [14, 48], [20, 50], [28, 10]]
# The model file's words, the distribution, the power curve in MW, and where that bends.
PLANTS = {
    "wind": (
        WEIBULL + WIND,
        stats.weibull_min(2, scale=9),
        lambda v: 50 * np.clip((v - 3) / 13, 0, 1) * (v <= 25),
        [3, 16, 25],
    ),
    "cubic wind": (
        "weibull = { scale = 7, shape = 1.4 }\nwind = { cut_in = 0, rated = 12, cut_out = 20, exponent = 3 }\n",
        stats.weibull_min(1.4, scale=7),
        lambda v: 50 * min(v / 12, 1) ** 3 * (v <= 20),
        [12, 20],
    ),
    "sun": (
        SUN + "solar = { standard = 800, knee = 120 }\n",
        stats.lognorm(0.6, scale=np.exp(6)),
        lambda g: 50 * g / 800 * min(g / 120, 1),
        [120],
    ),
    "capped sun": (
        SUN + "solar = { standard = 800, capped = true }\n",
        stats.lognorm(0.6, scale=np.exp(6)),
        lambda g: 50 * min(g / 800, 1),
        [800],
    ),
    "table": (
        f"lognormal = {{ mu = 2.2, sigma = 0.5 }}\ncurve = {POINTS}\n",
        stats.lognorm(0.5, scale=np.exp(2.2)),
        lambda v: np.interp(v, *np.transpose(POINTS), left=0, right=0),
        [point[0] for point in POINTS],
    ),
}


def unit(words, bus=3):
    return f"[[renewables]]\nbus = {bus}\nrating = 50\n{PRICES}{words}"


def plant_of(folder, words):
    return next(iter(hybridopf.load(write_model(folder, unit(words))).generators.renewables.values()))


def cost_by_quadrature(distribution, power, bends, p):
    """Integrate by Gauss and Legendre, with the range cut wherever the integrand bends."""
    ends = [0, *bends, 1e5]
    for low, high in list(pairwise(ends)):
        if (power(low + 1e-9) - p) * (power(high - 1e-9) - p) < 0:
            ends.append(brentq(lambda x: power(x) - p, low + 1e-9, high - 1e-9, xtol=1e-13))
    ends = np.unique([*ends, *distribution.isf([0.5, 1e-2, 1e-6, 1e-12, 1e-18])])
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x = ends[:-1, None] + np.diff(ends)[:, None] * ((nodes + 1) / 2) ** 3  # crowded where a density may be singular
    spare = np.vectorize(power, otypes=[float])(x) - p
    each = np.maximum(1.5 * spare, -3 * spare) * distribution.pdf(x) * 1.5 * ((nodes + 1) / 2) ** 2
    return 1.6 * p + np.diff(ends) @ (each @ weights)


@pytest.mark.parametrize("name", PLANTS)
def test_the_expected_cost_is_that_of_quadrature_in_both_engines(tmp_path, name):
    words, *definition = PLANTS[name]
    plant = plant_of(tmp_path, words)
    for p in (0, 0.5, 7.5, 20, 30, 43.21, 50):
        expected = cost_by_quadrature(*definition, p)
        segment = next(own for own in segments_of(plant) if own.high >= p / 100)
        t = 2 * (p / 100 - segment.low) / (segment.high - segment.low) - 1
        assert plant.cost(np.array([p / 100])).item() == pytest.approx(expected, abs=1e-9)
        assert np.polyval(segment.polynomial[::-1], t) == pytest.approx(expected, abs=1e-8)
    p = np.array([0.1234, 0.4321])
    assert plant.slope(p) == pytest.approx((plant.cost(p + 1e-6) - plant.cost(p - 1e-6)) / 2e-6, abs=1e-5)


def test_samples_are_the_distribution_and_a_stored_model_holds_them(tmp_path):
    speeds = np.r_[np.random.default_rng(1).weibull(2, 2000).round(2) * 9, 25]
    (tmp_path / "speeds.csv").write_text("speed (m/s)\n" + "\n".join(map(str, speeds)))
    problem = hybridopf.load(write_model(tmp_path, unit('samples = "speeds.csv"\n' + WIND)), "cost")
    plant, p = problem.generators.renewables[2], np.linspace(0, 50, 301)
    spare = PLANTS["wind"][2](speeds) - p[:, None]
    assert plant.cost(p / 100) == pytest.approx(1.6 * p + np.maximum(1.5 * spare, -3 * spare).mean(axis=1), abs=1e-10)
    knots = np.array([0, *(own.high for own in segments_of(plant))])
    above = np.interp(p / 100, knots, plant.cost(knots)) - plant.cost(p / 100)
    assert len(knots) <= 201 and above.min() > -1e-10 and above.max() < 4.5 * 50 / 40_000
    inline = hybridopf.load(write_model(tmp_path, unit(f"samples = {speeds.tolist()}\n{WIND}")), "cost")
    assert inline.sha256() == problem.sha256()


def test_ipopt_and_the_proof_meet_at_the_least_cost_of_added_and_taxed_units(tmp_path):
    """One unit holds no voltage, one makes a generator bus, and one shares the slack's bus."""
    emission = "".join(f"[[generators]]\nbus = {bus}\nemission = [4, -5, 6, 2e-4, 3]\n" for bus in (1, 2))
    units = [
        unit(PLANTS["table"][0]),
        unit(PLANTS["sun"][0] + "q = [-9, 9]\n", 4),
        unit("samples = [5, 20, 20, 70]\n", 1),
    ]
    text = "carbon_tax = 300\nload_scale = 1.1\n" + emission + "".join(units).replace("direct = 1.6", "direct = 9.5")
    problem = hybridopf.load(write_model(tmp_path, text), "cost")
    assert problem.control_names == ["pg_2", "pg_3", "pg_4", "pg_1_2", "vg_1", "vg_2", "vg_4"]
    found = hybridopf.bound(problem, threads=1, gap=0.01, out=tmp_path / "proof")["bounds"]["cost"]
    assert 0 <= found["gap_percent"] < 0.01 and hybridopf.check_proof(tmp_path / "proof")["holds"]

    with np.load(tmp_path / "proof" / "proof.npz") as stored:
        point = problem.evaluate(stored["controls"])
    case = solved_case(point)
    solved = pypower({"version": "2", "baseMVA": 100.0, "bus": case.bus, "gen": case.gen, "branch": case.branch})
    assert solved["bus"][:, 7] == pytest.approx(point.state.vm[0], abs=1e-8) and solved["gen"][2, 2] == pytest.approx(
        0, abs=1e-6
    )
    assert case.bus[:, 2] == pytest.approx(1.1 * tiny()["bus"][:, 2]) and case.bus[:, 1].tolist() == [3, 2, 1, 2]
    p = solved["gen"][:, 1]
    fuel = sum(np.polyval(row[4:7], output) for row, output in zip(tiny()["gencost"], p, strict=False))
    renewable = sum(np.interp(p[k], *case.gencost[k, 4:].reshape(-1, 2).T) for k in (2, 3, 4))
    tonnes = sum(0.01 * (4 - 5 * pu + 6 * pu**2) + 2e-4 * np.exp(3 * pu) for pu in p[:2] / 100)
    assert found["upper"] == pytest.approx(fuel + renewable + 300 * tonnes, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "tax", "values"),
    [
        (
            [27.0699, 42.942, 10, 36.2679, 38.0055, 1.072, 1.057, 1.0348, 1.0396, 1.0982, 1.0556],
            0,
            [782.4593, 1.76244, 5.7932],
        ),
        (
            [32.88384, 45.93671, 10, 38.67921, 37.71142, 1.07056, 1.05705, 1.03593, 1.04036, 1.0982, 1.05606],
            20,
            [811.0007, 0.8883, 5.2756],
        ),
    ],
)
def test_the_published_wind_and_solar_points_replay(cli, tmp_path, settings, tax, values):
    cli("init", "ieee30-wind-solar")
    model = tmp_path / "ieee30-wind-solar.toml"
    model.write_text(model.read_text().replace("# carbon_tax = 20", f"carbon_tax = {tax}"))
    found = hybridopf.load(model, "cost,emission,loss").evaluate(settings, q_switching=True)
    assert found.objectives[0] == pytest.approx(values, abs=2e-4)


def test_a_cost_that_sampling_may_explain_accuses_nobody():
    problem = hybridopf.load("ieee30-wind-solar", "cost")
    settings = [28.11345, 43.5158, 10, 36.73039, 35.90954, 1.07224, 1.05725, 1.03518, 1.03974, 1.09812, 1.05471]
    table = dict(zip(problem.control_names, np.transpose([settings] * 3), strict=True))
    points = hybridopf.replay(problem, table | {"Total cost": [782.2775, 781.5123, 786.1234]})["points"]
    assert [point["verdict"] for point in points] == ["holds within digits", "undecided", "fails"]
    assert "samples of the sun" in points[1]["reason"]
    thermal_only = hybridopf.replay(problem, table | {"Fuel cost": [437.1234] * 3})["points"][0]
    assert thermal_only["verdict"] == "undecided" and "'Fuel cost'" in thermal_only["reason"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (unit(WEIBULL.replace("9", "-9") + WIND), r"line 6: renewables\[1\].weibull.scale: should be greater than 0"),
        (unit(SUN.replace("0.6", "0") + WIND), "lognormal.sigma: should be greater"),
        (unit(WEIBULL.replace("shape", "k") + WIND), "unknown key 'k'.*scale, shape"),
        (unit(WEIBULL + SUN + WIND), "give one resource"),
        (unit(WEIBULL), "give one power curve"),
        (unit(WEIBULL + WIND.replace("16", "2")), "cut_in < rated"),
        (unit(WEIBULL + "curve = [[5, 0], [3, 9]]"), "rising resource"),
        (unit("samples = [1, -2]"), "sample 2 is -2"),
        (unit("samples = []"), "write a list of numbers"),
        (unit('samples = "lost.csv"'), "'lost.csv' is not beside this file"),
        (unit('samples = "tiny.m"'), "tiny.m, line 2: expected one number"),
        (unit(WEIBULL + WIND).replace("reserve = 3", "reserve = -3"), "prices.reserve: should be greater"),
        (unit(WEIBULL + WIND, 9), "bus 9 is not in the case"),
        (unit(WEIBULL + WIND + "replaces = true"), "no generator 3 is in service to be replaced"),
        (2 * unit(WEIBULL + WIND + "replaces = true\n", 2), "replaced twice"),
        (unit(WEIBULL + WIND) + "[[generators]]\nbus = 3\nvalve = [1, 1]", "one of the renewables"),
        ("carbon_tax = 20", "line 2: carbon_tax: it needs emission coefficients for generator 1, 2"),
        ("load_scale = 0", "load_scale: should be greater than 0"),
    ],
)
def test_a_faulty_unit_names_its_place_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        hybridopf.load(write_model(tmp_path, text))


def test_the_model_files_in_the_docs_load(tmp_path):
    names = []
    for text in re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "renewables.md").read_text("utf-8"), re.S):
        (tmp_path / "model.toml").write_text(text, "utf-8")
        names += hybridopf.load(tmp_path / "model.toml").control_names
    assert {"pg_30", "tcsc_2_5"} <= set(names)
