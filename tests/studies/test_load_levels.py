import pandas as pd
import pytest

import hybridopf
from tests.helpers import pypower, tiny, write_model


def test_the_flag_scales_p_and_q_in_place_of_the_models_factor(cli, tmp_path):
    model, case = write_model(tmp_path, "load_scale = 0.5"), tiny()
    case["bus"][:, 2:4] *= 1.2
    pd.DataFrame({"pg_2": [60], "vg_1": [1.04], "vg_2": [1.03]}).to_csv("point.csv", index=False)
    found = cli("evaluate", model, "point.csv", "--load-scale", 1.2, "--json").json["points"][0]
    assert found["outputs"]["pg_1"] == pytest.approx(pypower(case)["gen"][0, 1], abs=1e-6)
    assert hybridopf.load(model, load_scale=1).sha256() == hybridopf.load(tmp_path / "tiny.m").sha256()


def test_a_study_gives_the_expectation_over_its_levels(cli, tmp_path, monkeypatch, trials_here):
    monkeypatch.setattr("hybridopf.studies.writing.scenario_figures", lambda _: [])
    model, levels = write_model(tmp_path, ""), {0.8: 0.25, 1.2: 0.75}
    flags = "--objectives", "cost", "--algorithms", "epsilon", "--seeds", 1, "--workers", 1, "--out", "study", "--json"
    found = cli("compare", model, "--load-scales", "0.8,1.2", "--probabilities", "0.25,0.75", *flags).json
    least = {
        scale: hybridopf.anchors(hybridopf.load(model, "cost", load_scale=scale))["anchors"]["cost"]["objectives"][
            "cost"
        ]
        for scale in levels
    }
    assert [row["scenario"] for row in found["table"]] == ["model at 80% load: cost", "model at 120% load: cost"]
    assert found["expectation"][0]["least"] == pytest.approx(sum(levels[scale] * least[scale] for scale in levels))
    assert pd.read_csv("study/expectation.csv")["least"].item() == pytest.approx(found["expectation"][0]["least"])
    assert "Expected least value" in (tmp_path / "study" / "table.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("scales", "chances", "message"),
    [
        ("1,2", "0.5,0.6", "add up to 1.1"),
        ("1,2", "1", "one for each of the 2"),
        ("1,1", "", "twice"),
        ("1,-1", "", "greater"),
    ],
)
def test_levels_that_make_no_distribution_are_refused(cli, scales, chances, message):
    ended = cli("compare", "ieee30", "--load-scales", scales, "--probabilities", chances)
    assert ended.status == 2 and message in ended.err
