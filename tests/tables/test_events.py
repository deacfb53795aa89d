"""Tables of events, plain or in the layout of Open Results Data."""

import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax.cli import main

MEMBERS = {"member": [1, 2, 3], "disutility": ["power"] * 3, "sigma": [1, 2, 1]}
CLAIMS = {"rate": [1, 1, 2], "severity": ["fixed"] * 3, "severity_amount": [10, 20, 30]}
PLAIN = "event,member,rate,loss\nflood,1,0.1,100\nflood,2,0.1,300\nhail,2,0.5,40\n"
MELT = """\
EventId,SummaryId,SampleType,EventRate,ChanceOfLoss,MeanLoss,SDLoss
7,1,1,0.100000,0.0,100.0,0.0
7,1,2,0.100000,0.6,90.0,35.0
7,2,1,0.100000,0.0,300.0,0.0
9,2,1,0.500000,0.0,40.0,0.0
9,2,2,0.500000,0.5,44.0,12.0
"""
UNRATED = MELT.replace("0.100000", "nan").replace("0.500000", "-nan")


@pytest.fixture
def read(tmp_path):
    def run(text, members=MEMBERS, **options):
        (tmp_path / "events.csv").write_text(text)
        return afpo.read_members(members, events=tmp_path / "events.csv", **options).model

    return run


@pytest.mark.parametrize(
    ("text", "options", "means"),
    [
        (PLAIN, {}, [10, 50, 0]),
        (PLAIN + "Total,,,440\n", {}, [10, 50, 0]),
        (PLAIN + "hail,2,0.5,2\nhail,8,0.5,1\n", {}, [10, 51, 0]),
        (PLAIN.replace("rate", "Freq"), {"columns": {"rate": "Freq"}}, [10, 50, 0]),
        (MELT, {}, [10, 50, 0]),
        (MELT.replace("7,2,", "7,2.0,"), {}, [10, 50, 0]),
        (MELT, {"sample_type": 2}, [9, 22, 0]),
        (MELT.replace("0.500000", "NaN"), {}, [10, 30, 0]),
        (UNRATED, {"years": 4}, [25, 85, 0]),
        (MELT, {"members": MEMBERS | CLAIMS}, [20, 70, 60]),
    ],
)
def test_the_means_are_rates_times_losses(read, text, options, means):
    np.testing.assert_allclose(read(text, **options).expected_loss(), means, rtol=1e-6)


def test_an_event_is_one_however_its_name_is_typed(read):
    assert read(PLAIN.replace("flood,2", "Flood.,2")).event.tolist() == [0, 0, 1]


def test_what_is_assumed_is_said(read, caplog):
    read(MELT.replace("0.500000", "nan"))
    for words in ("SampleType 1", "left out event '9'", "at its mean", "loss to member '3'"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (UNRATED, {}, "gives no event a rate"),
        (MELT, {"years": 4}, "leave out --years"),
        (PLAIN.replace("0.5", ""), {}, "row 4, column 'rate': the cell has no number"),
        (PLAIN.replace("2,0.1", "2,0.2"), {}, "row 3.*'0.2' differs from '0.1'"),
        (PLAIN.replace("0.5", "-0.5"), {}, "row 4.*not negative"),
        (PLAIN.replace("40", "-40"), {}, "row 4.*not negative"),
        (PLAIN.replace("hail", ""), {}, "row 4.*Name the event"),
        (PLAIN.replace("rate", "often"), {}, "--column rate=HEADING"),
        (MELT.replace("EventRate", "PeriodWeight"), {}, "give it with --scenarios"),
        (MELT.replace("SampleType", "SampleId"), {}, "holds samples"),
        (PLAIN, {"members": MEMBERS | {"rate": [1, 1, 1]}}, "no column 'severity'"),
        (PLAIN, {"scenarios": {}}, "not both"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


def test_the_command_saves_events_and_mixes_only_the_claims(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "melt.csv").write_text(MELT)
    (tmp_path / "members.csv").write_text(afpo.tables.as_csv(MEMBERS | CLAIMS))
    line = "solve members.csv --events melt.csv --mixing-cv 0.5 --out rule.npz --cache-dir off"
    assert main(line.split()) == 0
    pool = afpo.load("rule.npz").rule.pool
    np.testing.assert_allclose(pool.means, [20, 70, 60], rtol=1e-6)
    claims, factor, events = 100 + 400 + 2 * 900, (0.5 * 90) ** 2, 0.1 * 400**2 + 0.5 * 40**2
    variance = pool.probs @ (pool.support - 150) ** 2
    np.testing.assert_allclose(variance, claims + factor + events, rtol=1e-3)


def test_events_alone_leave_no_claims_to_mix(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "melt.csv").write_text(MELT)
    (tmp_path / "members.csv").write_text("SummaryId\n1\n2\n")
    line = "solve members.csv --events melt.csv --mixing-cv 0.5 --cache-dir off"
    assert main(line.split()) == 2
    assert "--events gives all the losses" in capsys.readouterr().err
