import datetime

import pytest

from cubesar import CubesarError
from cubesar._cli.config import read_settings
from cubesar._cubes.settings import as_settings
from cubesar._cubes.settings_text import as_toml


def test_assignments_override_the_file_key_by_key(tmp_path):
    (file := tmp_path / "s.toml").write_text("[search]\nmax_dem_error = 80\nmax_velocity = 0.1\n")
    assignments = [
        "search.max_velocity=0.2",
        "separation.model=triangular",
        "separation.events=2020-01-02",
    ]
    settings = read_settings(file, assignments)
    assert (settings.search.max_dem_error, settings.search.max_velocity) == (80, 0.2)
    assert settings.separation.model == "triangular"
    assert settings.separation.events == (datetime.date(2020, 1, 2),)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_printed_settings_read_back(tmp_path, encoding):
    changed = as_settings(
        {"reference.azimuth": 3, "reference.range": 0, "separation.events": "2020-01-02"}
    )
    for settings in (read_settings(None, []), as_settings(read_settings(None, []), changed)):
        (file := tmp_path / "s.toml").write_text(
            "# é\n" + as_toml(settings), encoding, newline="\r\n"
        )
        assert read_settings(file, []) == settings


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("search.max_dem_eror=3", "Did you mean 'search.max_dem_error'"),
        ("serch.max_velocity=3", "Did you mean 'search.max_velocity'"),
        ("rounds=3", "Did you mean 'candidates.rounds'"),
        ("search.max_dem_error=-3", "greater than 0"),
        ("search.max_dem_error=nan", "finite"),
        ("search.max_dem_error=true", "cannot be True"),
        ("search.max_velocity=30", "less than or equal"),
        ("separation.model=magic", "'learned' or 'triangular'"),
        ("separation.events=01/02/2020", "not a date"),
        ("reference.azimuth=3", "azimuth and range"),
        ("search.max_velocity", "section.key=value"),
    ],
)
def test_bad_settings_are_refused(assignment, message):
    with pytest.raises(CubesarError, match=message):
        read_settings(None, [assignment])
