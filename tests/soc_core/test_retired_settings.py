"""A setting of an earlier release stays accepted."""

import shutil
import warnings
from dataclasses import replace

import pytest

from codegen.errors import CellgaugeError
from firmware.gauge.folder import open_gauge
from firmware.gauge.manifest import read_manifest
from soc_core.cell.file import save_cell
from soc_core.design import Design
from soc_core.method.settings import Retired, RetiredSettingWarning, Setting
from soc_core.published.counting import Counting
from tests.support.cells import nmc_cell
from tests.support.designs import write_drive
from tests.support.stored import STORED

pytestmark = pytest.mark.filterwarnings("error::soc_core.method.settings.RetiredSettingWarning")


@pytest.fixture
def later_release(monkeypatch):
    """`coulomb` takes its first deviation in points, with a new default, and has no `count_error`."""
    monkeypatch.setattr(Counting, "settings", (Setting("guess_points", 3.0, 0.0, 10.0, ""),))
    retired = Retired("initial_soc_std", "guess_points", lambda std: 100 * std), Retired("count_error")
    monkeypatch.setattr(Counting, "retired", retired)


def coulomb(**settings):
    return Design(nmc_cell(), "coulomb", settings=settings)


def test_it_sets_its_successor_within_its_range(later_release):
    assert coulomb(initial_soc_std=0.05).settings == {"guess_points": 5.0}
    assert coulomb(initial_soc_std=0.25).settings == {"guess_points": 10.0}
    with pytest.raises(CellgaugeError, match="initial_soc_std is nan"):
        coulomb(initial_soc_std=float("nan"))


def test_with_no_successor_or_beside_it_there_is_one_warning(later_release):
    with pytest.warns(RetiredSettingWarning) as caught:
        design = replace(coulomb(count_error=0.5, initial_soc_std=0.05, guess_points=1), step_s=2)
    assert [str(each.message).partition(":")[0] for each in caught] == [
        "The setting count_error has no effect",
        "The setting initial_soc_std has no effect",
    ]
    assert design.settings == {"guess_points": 1}


def test_an_old_default_in_gauge_toml_neither_warns_nor_overrides_but_a_choice_holds(later_release, tmp_path):
    folder = shutil.copytree(STORED / "1" / "gauge", tmp_path / "gauge")
    assert open_gauge(folder).design.settings["guess_points"] == 3.0
    manifest = folder / "gauge.toml"
    manifest.write_text(manifest.read_text().replace("initial_soc_std = 0.02", "initial_soc_std = 0.04"))
    assert open_gauge(folder).design.settings["guess_points"] == 4.0


def test_the_command_line_warns_once_in_plain_words(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(Counting, "retired", (Retired("old"),))
    warnings.simplefilter("always", RetiredSettingWarning)
    save_cell(nmc_cell(), cell := tmp_path / "cell.toml")
    log = write_drive(tmp_path / "drive.csv", 30)
    finished = cli("estimate", log, "--cell", cell, "--method", "coulomb", "--set", "old=1", "--output", tmp_path / "o")
    assert (finished.status, finished.err.count("warning: The setting old has no effect")) == (0, 1)


def test_every_setting_that_the_first_robust_had_is_accepted():
    stored = read_manifest(STORED / "1" / "robust-pack")
    with warnings.catch_warnings(action="ignore", category=RetiredSettingWarning):
        assert Design(nmc_cell(), features=stored.features, settings=stored.settings).values()["taper_c"] == 0.05


def test_a_poor_sensors_offset_as_a_c_rate_becomes_the_stated_error_in_amperes():
    """Its old default gives about today's, for the whole group in parallel."""
    usual = Design(nmc_cell(2.5), parallel=4).values()["current_offset_error_a"]
    for old_c, times in ((0.02, 1), (0.1, 5)):
        design = Design(nmc_cell(2.5), parallel=4, settings={"offset_std_c": old_c})
        assert design.settings == {"current_offset_error_a": pytest.approx(times * usual, rel=0.25)}
