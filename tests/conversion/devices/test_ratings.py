from datetime import date

import pytest

from quarterhour.conversion.devices.catalogue import Catalogue
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.enrollment import CatalogueModel
from tests.conversion.direct import context_for, convert_files, row
from tests.helpers import ZONE, table

MODELS = table("model,capacity_btuh,eer", "AC-8,8000,10")
ENROLLMENT = table(
    "device_id,manufacturer,connected_load_kw,capacity_btuh,seer,model,customer_class,device_type",
    "1,A,4,36000,12,AC-8,,",
    "2,A,,36000,12,AC-8,,",
    "3,A,,,,ac 8,,",
    "4,A,,,,unlisted,,",
    "5,A,,,,,Small Business,",
    "6,A,,,,,,window_ac",
)


@pytest.mark.parametrize(
    ("options", "last_three"),
    [
        ([], [[2.1, "default"], [3.5, "default"], [0.95, "default"]]),
        (["--load-kw", 1.5], [[1.5, "source"]] * 3),
    ],
)
def test_the_first_rating_that_is_known_wins(project, options, last_three):
    text = table("device_id,timestamp,cool_minutes", *(f"{n},2021-08-12 14:00,15" for n in range(1, 7)))
    tables = ["--enrollment", project.write("e.csv", ENROLLMENT), "--models", project.write("m.csv", MODELS)]
    rows = project.convert(text, *tables, *options).rows
    assert rows[["kw", "rating_source"]].values.tolist() == [
        [4, "enrollment"],
        [3, "nameplate"],
        [0.8, "catalogue"],
        *last_three,
    ]


@pytest.mark.parametrize(
    "header",
    [
        "model_number,cooling_capacity_btu_hour,combined_energy_efficiency_ratio_ceer,variable_speed_compressor",
        "Model Number,Cooling Capacity (Btu/hour),Combined Energy Efficiency Ratio (CEER),Variable Speed Compressor",
    ],
)
def test_the_energy_star_list_matches_wildcards_and_flags_variable_speed(project, header):
    models = project.write("m.csv", table(header, "WA-12**#,12000,15,Yes", "WA-12XY1,6000,12,No"))
    rows = ["1,2021-08-12 14:00,15,wa12ab3", "2,2021-08-12 14:00,15,WA 12XY1", "3,2021-08-12 14:00,15,WB12AB3"]
    rows = project.convert(table("device_id,timestamp,cool_minutes,model", *rows), "--models", models).rows
    assert rows[["kw", "flags"]].values.tolist() == [[0.8, "variable_speed"], [0.5, ""], [2.1, "default_rating"]]


def test_each_rating_says_where_it_came_from():
    enrollment = [
        {"device_id": "1", "connected_load_kw": 4, "nameplate_kw": 3, "model": "AC-8"},
        {"device_id": "2", "nameplate_kw": 3, "model": "AC-8"},
        {"device_id": "3", "model": "AC-8"},
        {"device_id": "4", "customer_class": "small_business"},
        {"device_id": "5", "device_type": "window_ac", "problem": "its date is wrong"},
    ]
    rows = [row("14:00", device=device, cool_minutes=15, model="unlisted") for device in "123456"]
    program = {"enrollment": enrollment, "models": [CatalogueModel("AC-8", 0.8, variable_speed=True)]}
    result = convert_files("runtime", rows, program=program)
    assert result.rated_kw == [4, 3, 0.8, 3.5, 0.95, 2.1]
    assert result.rating_source == ["enrollment", "nameplate", "catalogue", "default", "default", "default"]
    assert result.flags[:4] == ["", "", "variable_speed", "default_rating"]
    assert result.flags[4:] == ["default_rating|bad_enrollment", "default_rating"]


@pytest.mark.parametrize(
    ("number", "found"),
    [
        ("wa 12 xy", "WA-12XY"),
        ("WA12XZ", "WA12X*"),
        ("WA12ZZ", "WA12#*"),
        ("WA12XZZ", "WA1****"),
        ("WA12XZZZZ", "WA12X*"),
        ("WB9", "#B9"),
        ("WWB9", "#B9"),
        ("WB12", None),
    ],
)
def test_the_catalogue_prefers_an_exact_number_then_a_pattern_of_the_same_length_then_the_most_specific(number, found):
    numbers = ["***", "WA1****", "WA12#*", "WA12X*", "WA-12XY", "WA12XY", "#B9"]
    model = Catalogue([CatalogueModel(listed, 1) for listed in numbers]).find(number)
    assert (model and model.number) == found


def test_the_enrollment_outranks_a_row_and_a_row_its_source_in_any_case():
    stated = {"1": "Row", "2": "Row", "3": None, "4": "oem  a"}
    rows = [row("14:00", device=device, cool_minutes=5, manufacturer=name) for device, name in stated.items()]
    enrollment = [{"device_id": "1", "manufacturer": "Enrolled"}]
    result = convert_files("runtime", rows, manufacturer="OEM A", program={"enrollment": enrollment})
    assert result.manufacturer == ["Enrolled", "Row", "OEM A", "OEM A"]


def test_a_device_has_the_last_model_that_its_records_state():
    rows = [row("14:15", cool_minutes=15, model="new"), row("14:00", cool_minutes=15, model="old")]
    models = [CatalogueModel("old", 1), CatalogueModel("new", 2)]
    result = convert_files("runtime", [*rows, row("14:30", cool_minutes=15)], program={"models": models})
    assert result.kw == [2, 2, 2]


MOVED = [
    {"device_id": "a", "enrolled_on": date(2021, 6, 1), "account_id": "old", "manufacturer": "oem a"},
    {"device_id": "a", "enrolled_on": date(2021, 8, 12), "account_id": "new", "manufacturer": "oem a"},
    {"device_id": "b", "enrolled_on": date(2021, 7, 1), "account_id": "other", "manufacturer": "OEM B"},
]


@pytest.mark.parametrize(("day", "account"), [(11, "old"), (12, "new")])
def test_a_day_takes_the_enrollments_row_that_is_then_in_force(day, account):
    rows = [row(f"2021-08-{day} 14:00", device=device, cool_minutes=5) for device in "abc"]
    window = day_window(date(2021, 8, day), ZONE)
    result = convert_files("runtime", rows, window=window, program={"enrollment": MOVED})
    assert result.account_id == [account, "other", None]


def test_the_roster_lists_its_changes_and_spells_manufacturers_as_the_program_file_does():
    sources = [{"name": "a", "connector": "runtime", "manufacturer": "OEM A"}]
    roster = context_for(sources, [0], {}, enrollment=MOVED).roster
    assert roster.change_days == [date(2021, 8, 12)]
    assert roster.enrollment_on(date(2021, 8, 11))["account_id"].to_pylist() == ["old", "other"]
    assert roster.enrollment_on(date(2021, 8, 12))["account_id"].to_pylist() == ["new", "other"]
    assert roster.expected_manufacturers == ["OEM A", "OEM B"]
    assert roster.enrollment["manufacturer"].to_pylist() == ["OEM A", "OEM A", "OEM B"]


def test_the_devices_of_every_shape_have_the_same_columns_so_that_sources_can_be_joined():
    rated = convert_files("runtime", [row("14:00", cool_minutes=1)]).converted.devices
    measured = convert_files("energy", [row("14:00", kwh=1)]).converted.devices
    assert measured.schema == rated.schema
    assert measured["largest_load_kw"].to_pylist() == [None]
