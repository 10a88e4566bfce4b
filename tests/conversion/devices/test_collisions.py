from tests.helpers import section, source, steady_day, table


def two_sources(project, *sections, **second):
    project.write("a/1.csv", steady_day("2021-08-10", 5, ["1001", "own"]))
    project.write("b/1.csv", steady_day("2021-08-10", 6, ["1001"]))
    project.program(source("a"), source("b", **second), *sections).backfill()


def test_one_id_from_two_manufacturers_holds_both(project):
    two_sources(project)
    assert project.held().groupby("manufacturer").held_by.agg(set).to_dict() == {
        "OEM A": {"id_collision"},
        "OEM B": {"id_collision"},
    }
    assert (len(project.held()), set(project.intervals().device_id)) == (192, {"own"})


def test_a_prefix_parts_them(project):
    two_sources(project, id_prefix="b-")
    assert (set(project.intervals().device_id), project.findings(severity="error")) == ({"1001", "b-1001", "own"}, [])


def test_a_waiver_says_that_they_are_one_device(project):
    two_sources(project, section("[waivers]", check="id_collision", reason="Rebranded"))
    assert (len(project.intervals()), set(project.intervals().source)) == (192, {"a"})


def test_rows_of_one_source_can_collide_too(project):
    rows = [("1001", "A", "14:00"), ("1001", "B", "14:15"), ("7", "A", "14:00"), ("7", "a", "14:15")]
    outcome = project.convert(
        table("device_id,manufacturer,timestamp,cool_minutes", *((d, m, f"2021-08-10 {t}", 5) for d, m, t in rows))
    )
    assert (outcome.status, set(outcome.rows.device_id), "id_collision" in outcome.err) == (3, {"7"}, True)
