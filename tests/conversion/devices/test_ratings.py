import pytest

from tests.helpers import source, table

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


def test_the_enrollment_outranks_a_row_and_a_row_its_source_in_any_case(project):
    rows = [
        "1,2021-08-12 14:00,5,Row",
        "2,2021-08-12 14:00,5,Row",
        "3,2021-08-12 14:00,5,",
        "4,2021-08-12 14:00,5,oem  a",
    ]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes,manufacturer", *rows))
    project.program(source(), enrollment=table("device_id,manufacturer", "1,Enrolled")).backfill()
    assert list(project.intervals().manufacturer) == ["Enrolled", "Row", "OEM A", "OEM A"]
