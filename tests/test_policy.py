"""Orders, files and tables."""

import math
from pathlib import Path

import pytest
from problems import PAPER, WIDER

import rld


def test_three_sigma_buys_up_to_its_threshold():
    policy = rld.three_sigma(PAPER)
    assert policy.margins == pytest.approx([0.45 * (1 - math.exp(-hours / 6)) for hours in (24, 1, 0.25)])
    assert policy.order(1, 0.4, [0.1, 5]) == pytest.approx([0.3 + policy.margins[1], 0])


def test_each_tier_has_its_own_threshold():
    policy = rld.Policy(WIDER["tiers"], [0.1, 0.05, 0], tier_margins=[[0, -0.1], [0.1], [0]])
    assert policy.order(0, [-0.2, 0.05, 0.15, 0.25, 0.35, 0.6]) == pytest.approx(
        [0, 0.15, 0.2, 0.25, 0.3, 0.5]
    )
    assert policy.order(1, 0, [0, 0.06, 0.1, 0.3]) == pytest.approx([0, -0.01, -0.02, -0.2])
    assert policy.problem.markets[0].cost(0.5) == pytest.approx(0.2 * 52 + 0.1 * 55 + 0.2 * 65)
    assert policy.problem.markets[1].cost(-0.2) == pytest.approx(-0.02 * 45 - 0.18 * 20)


@pytest.mark.parametrize("name", WIDER)
def test_a_policy_survives_its_file(name, tmp_path):
    policy = rld.solve(WIDER[name], "monte-carlo", runs=2000)
    policy.save(tmp_path / "policy.json")
    assert rld.Policy.load(tmp_path / "policy.json") == policy
    assert [path.name for path in tmp_path.iterdir()] == ["policy.json"]


def test_a_file_of_format_version_1_opens_whole():
    stored = Path(__file__).with_name("policy_version_1.json")
    policy = rld.Policy.load(stored)
    assert policy.margins == (math.inf, 0.05, -math.inf)
    assert policy.problem.storage.step_limit == 0.0015
    assert policy.to_json() == stored.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "format_version is 2"),
        ('"rld-policy"', '"other"', "lacks"),
        ('"capacity": 0.001', '"capacity": -1', "capacity"),
        ('"retention"', '"retension"', "retension"),
        ('"LostLoad"', '"Problem"', "kind"),
        ('"margins"', '"margin"', "lacks 'margins'"),
        ("{", "", "cannot load"),
    ],
)
def test_a_damaged_file_is_refused(old, new, message, tmp_path):
    (tmp_path / "policy.json").write_text(rld.three_sigma(PAPER).to_json().replace(old, new))
    with pytest.raises(ValueError, match=message):
        rld.Policy.load(tmp_path / "policy.json")


def test_the_table_keeps_text_as_text():
    table = rld.Policy(PAPER, [0.125, 0, -math.inf], "<b>mine</b>")._repr_html_()
    assert "&lt;b&gt;mine" in table
    assert "<td>0.125</td>" in table
    assert table.count("<tr>") == 4
