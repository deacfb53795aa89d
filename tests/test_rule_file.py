"""The version 1 fixtures stand for users' files: never write them again."""

import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

from afpo_jax import disutility, losses, rule_file
from afpo_jax.agreement import Agreement
from afpo_jax.rule_file import load, save
from afpo_jax.settlement import settle

WITH_MODEL = Path(__file__).parent / "fixtures/version_1_model.npz"
WITH_SCENARIOS = Path(__file__).parent / "fixtures/version_1_scenarios.npz"


def contents(path):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("manifest").tobytes()), arrays


def rewritten(path, change):
    manifest, arrays = contents(WITH_SCENARIOS)
    change(manifest, arrays)
    np.savez(path, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **arrays)
    return path


def test_a_version_1_file_with_every_class_still_opens():
    agreement = load(WITH_MODEL)
    assert agreement.names[:3] == ("Café", "007", "=A1")
    np.testing.assert_allclose(agreement.model.expected_loss(), [40, 10, 7.5, 9, 5, 4, 3, 6, 7])
    bills = settle(agreement, 350)
    assert bills.recovery == 50
    assert " ".join(map(str, bills.shares)) == (
        "180.43 17.61 17.09 12.00 17.22 11.18 10.42 23.44 10.61"
    )


def test_a_version_1_file_with_scenarios_is_still_fair():
    agreement = load(WITH_SCENARIOS)
    assert agreement.weights.tolist() == [10, 4, 3, 2, 1]
    shares = agreement.rule.shares(agreement.scenarios.sum(axis=1))
    np.testing.assert_allclose(agreement.weights @ shares / 20, [1270, 1885, 1170], rtol=1e-9)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("fixture", [WITH_MODEL, WITH_SCENARIOS])
def test_loading_and_saving_keeps_every_bit(tmp_path, fixture, x64):
    with jax.enable_x64(x64):
        save(tmp_path / "rule", load(fixture))
    old, new = (load(path) for path in (fixture, tmp_path / "rule"))
    assert old.names == new.names
    for part in ("rule", "model", "scenarios", "weights", "cover"):
        jax.tree.map(np.testing.assert_array_equal, getattr(old, part), getattr(new, part))


def test_bills_do_not_depend_on_the_precision_setting():
    expected = settle(load(WITH_SCENARIOS), 987_654_321.01)
    with jax.enable_x64(False):
        agreement = load(WITH_SCENARIOS)
        assert settle(agreement, 987_654_321.01) == expected
        shares = agreement.rule.shares(10_000)
    assert shares.dtype == np.float32
    np.testing.assert_allclose(shares, [3439.75, 4427.09, 2133.16], rtol=2e-5)


def test_a_bare_rule_gets_numbered_members(tmp_path):
    rule = load(WITH_SCENARIOS).rule
    save(tmp_path / "rule.npz", rule)
    again = load(tmp_path / "rule.npz")
    assert again.names == ("1", "2", "3") and again.model is again.scenarios is None
    np.testing.assert_array_equal(again.rule.log_alpha, rule.log_alpha)


def test_code_cannot_be_saved(tmp_path):
    rule = load(WITH_SCENARIOS).rule
    custom = rule._replace(disutility=disutility.Custom(lambda x, p: x**p, np.ones(3)))
    with pytest.raises(ValueError, match="Custom cannot be saved"):
        save(tmp_path / "rule.npz", custom)
    model = losses.CompoundPoisson(np.ones(3), stats.expon())
    with pytest.raises(ValueError, match=r"FromScipy cannot be saved.*without its model"):
        save(tmp_path / "rule.npz", Agreement(rule, model=model))
    assert not list(tmp_path.iterdir())


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "rule.npz"
    path.write_bytes(b"last year")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*rule\.npz"):
        save(path, load(WITH_SCENARIOS))
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"last year"


def test_saving_keeps_links_and_permissions(tmp_path):
    (target := tmp_path / "2031.npz").touch(0o600)
    (link := tmp_path / "current.npz").symlink_to(target)
    save(link, load(WITH_SCENARIOS))
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert load(target).names == ("Hill", "Valley", "Coast")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, a: m.update(version=2), "newer release.*version 2"),
        (lambda m, a: m["disutility"].update({"class": "disutility.Novel"}), "newer.*Novel"),
        (lambda m, a: m["disutility"]["arguments"].update(novel=True), "newer.*novel"),
        (lambda m, a: m.update(format="other"), "not a rule file"),
        (lambda m, a: m.update(names=["Hill"]), "damaged"),
        (lambda m, a: m.pop("pool"), "damaged"),
        (lambda m, a: a.pop("log_alpha"), "damaged"),
        (lambda m, a: a.update(log_alpha=np.zeros(2)), "damaged"),
        (lambda m, a: a.update(log_alpha=np.full(3, np.nan)), "damaged"),
        (lambda m, a: a.update(log_alpha=np.array([{}, {}, {}])), "damaged.*allow_pickle"),
        (lambda m, a: a.update({"disutility.sigma": -np.ones(3)}), "damaged.*sigma"),
    ],
)
def test_a_newer_or_altered_file_is_refused(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        load(rewritten(tmp_path / "rule.npz", change))


def test_damage_is_noticed_or_harmless(tmp_path):
    data, path = WITH_SCENARIOS.read_bytes(), tmp_path / "rule.npz"
    whole = jax.tree.leaves(load(WITH_SCENARIOS).rule)
    for at in range(0, len(data), 13):
        path.write_bytes(data[:at])
        with pytest.raises(ValueError, match="damaged"):
            load(path)
        path.write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        try:
            found = jax.tree.leaves(load(path).rule)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            jax.tree.map(np.testing.assert_array_equal, found, whole)


def test_other_files_are_not_rules(tmp_path):
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    (tmp_path / "members.csv").write_text("member\nA\n")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a rule file"):
            load(path)


def test_the_size_limit_holds_both_ways(tmp_path, monkeypatch):
    agreement = load(WITH_SCENARIOS)
    monkeypatch.setattr(rule_file, "_MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to more than"):
        load(WITH_SCENARIOS)
    with pytest.raises(ValueError, match="holds at most"):
        save(tmp_path / "rule.npz", agreement)
