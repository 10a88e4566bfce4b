"""The parts of a report that come from the days' saved summaries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.ratings import SMALL_BUSINESS_THERMOSTAT_KW
from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import Assumptions, Basis, HighLoad, LoadShape, Readiness
from quarterhour.schemas.arrays import as_one_array, concat_tables, positions_in, text_or_none, to_numpy
from quarterhour.schemas.calendar import is_ordinary_day, is_weekend
from quarterhour.schemas.clock import day_of, to_datetime
from quarterhour.schemas.findings import RowAccount
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, Method, RatingSource
from quarterhour.store.layout import Store
from quarterhour.store.state.days import LOAD_KEYS, DayTable
from quarterhour.store.state.manifest import Manifest

_OUTCOMES = ("used", "duplicate", "superseded")


def read_loads(folders: Mapping[date, Path]) -> pd.DataFrame:
    tables = [DayTable.LOADS.read(folder) for folder in folders.values()]
    dated = [
        table.append_column("day", pa.repeat(day, table.num_rows)) for day, table in zip(folders, tables, strict=True)
    ]
    return (
        concat_tables(dated).to_pandas() if dated else pd.DataFrame(columns=[*LOAD_KEYS, "hour", "kwh", "hours", "day"])
    )


def load_shapes(loads: pd.DataFrame, season: Season) -> list[LoadShape]:
    def by_hour(rows: pd.DataFrame) -> list[float | None]:
        kwh, hours = (np.bincount(rows.hour, rows[name], 24) for name in ("kwh", "hours"))
        return [energy / time if time else None for energy, time in zip(kwh.tolist(), hours.tolist(), strict=True)]

    shapes = []
    for (device_type, manufacturer), rows in loads.groupby(["device_type", "manufacturer"], dropna=False):
        is_event = rows.day.isin(season.event_days)
        curves = {"event_days": by_hour(rows[is_event]), "other_days": by_hour(rows[~is_event])}
        shapes.append(LoadShape(manufacturer=text_or_none(manufacturer), device_type=device_type, **curves))
    return sorted(shapes, key=lambda shape: list(DeviceType).index(DeviceType(shape.device_type)))


def assumptions(loads: pd.DataFrame, season: Season) -> Assumptions:
    """A meter measures what its devices draw, so its energy is left out."""
    devices, high = loads[loads.device_type != DeviceType.METER], []
    devices = devices.assign(source=devices.get("source"))  # days computed by 0.1.0 do not say
    for name in season.manufacturers:
        rows = season.rows_of(name)
        for day in rows.day[rows.devices > 0][-1:]:
            profile = season.reporting(name, day, "device_type", "customer_class", "rated_kw").to_pandas()
            is_home = (profile.device_type == DeviceType.THERMOSTAT) & (
                profile.customer_class != CustomerClass.SMALL_BUSINESS
            )
            rated = profile.rated_kw[is_home & (profile.rated_kw >= SMALL_BUSINESS_THERMOSTAT_KW)]
            high += [HighLoad(manufacturer=name, devices=len(rated), highest_kw=rated.max())] if len(rated) else []
    return Assumptions(
        kwh_by_method=devices.groupby("method").kwh.sum().round(6).to_dict(),
        kwh_by_rating_source=devices.groupby(devices.rating_source.fillna("none")).kwh.sum().round(6).to_dict(),
        high_residential_loads=high,
        by_manufacturer=[
            _basis(text_or_none(name), own, season)
            for name, own in devices.groupby("manufacturer", dropna=False, observed=True)
            if own.kwh.sum() > 0
        ],
    )


def _basis(manufacturer: str | None, loads: pd.DataFrame, season: Season) -> Basis:
    """The step is that with the most energy behind it, weighed by roughly how wrong that energy can be."""
    share = loads.kwh / loads.kwh.sum()
    is_rated, is_default = loads.method != Method.ENERGY, loads.rating_source == RatingSource.DEFAULT
    curved = [source.name for source in season.program.sources if source.temperature_curve]
    doubts = {
        "running": share[loads.method == Method.POWER_ON].sum()
        + 0.5 * share[loads.method == Method.AMBIENT_VS_SETPOINT].sum(),
        "ratings": 0.4 * share[is_default].sum(),
        "curve": 0.2 * share[is_rated & ~loads.source.isin(curved)].sum(),
        "calibrate": 0.1 * share[loads.method == Method.RUNTIME].sum(),
        "meters": 0.05,
    }
    return Basis.model_validate(
        {
            "manufacturer": manufacturer,
            "kwh": round(loads.kwh.sum(), 6),
            "share_by_method": share.groupby(loads.method, observed=True).sum().round(6).to_dict(),
            "default_rating_share": round(share[is_default].sum(), 6),
            "next_step": max(doubts, key=doubts.__getitem__),
        }
    )


def readiness(season: Season, folders: Mapping[date, Path]) -> list[Readiness]:
    """For the events that the data has reached, on the terms of the default baseline."""
    zone, baseline = season.program.timezone, Baseline()
    events = [event for event in season.events if season.days and day_of(event.start, zone) <= season.days[-1]]
    if not events:
        return []
    usable = {day: as_one_array(DayTable.USABLE.read(folder)["device_id"]) for day, folder in folders.items()}
    devices = season.roster.on(season.days[-1])
    is_device = pc.not_equal(devices["device_type"], str(DeviceType.METER)).fill_null(True)
    devices = devices.filter(is_device)
    if not (is_listed := devices.num_rows > 0):
        ids = pc.unique(pa.chunked_array(usable.values()))
        blank = {name: pa.nulls(len(ids), devices.schema.field(name).type) for name in devices.column_names}
        devices = pa.table(blank | {"device_id": ids})
    has_day = {day: positions_in(devices["device_id"], ids) >= 0 for day, ids in usable.items()}
    nobody, rows = np.zeros(devices.num_rows, bool), []
    for event in events:
        day = day_of(event.start, zone)
        earlier = (day - timedelta(days=back) for back in range(1, baseline.lookback_days + 1))
        eligible = [
            d
            for d in earlier
            if d in has_day and not is_weekend(d) and is_ordinary_day(d, season.program, season.event_days)
        ]
        is_dispatched = event.dispatches(season.roster.on(day).filter(is_device) if is_listed else devices, day)
        with_day = is_dispatched & has_day.get(day, nobody)
        row = Readiness(
            start=to_datetime(event.start, zone),
            end=to_datetime(event.end, zone),
            dispatch_group=event.dispatch_group or None,
            devices=int(is_dispatched.sum()),
            with_event_day=int(with_day.sum()),
            with_baseline=int(
                (with_day & (np.sum([nobody, *(has_day[d] for d in eligible)], axis=0) >= baseline.days)).sum()
            ),
        )
        rows.append(row)
    return rows


def row_accounts(store: Store, manifest: Manifest) -> list[RowAccount]:
    folders = (store.days / entry.folder for entry in manifest.days.values())
    counts = np.zeros((len(_OUTCOMES), manifest.next_file_id), np.int64)
    for table in (DayTable.ACCOUNTS.read(folder) for folder in folders if DayTable.ACCOUNTS.exists(folder)):
        for row, name in zip(counts, _OUTCOMES, strict=True):
            np.add.at(row, to_numpy(table["file"]), to_numpy(table[name]))
    accounts = []
    for file in sorted(manifest.files, key=lambda file: (file.source, file.label, file.arrival)):
        outcomes = dict(zip(_OUTCOMES, counts[:, file.id].tolist(), strict=True))
        pending = file.read - file.blank - file.rejected - file.excluded - sum(outcomes.values())
        read = {"read": file.read, "blank": file.blank, "rejected": file.rejected, "pending": pending}
        accounts.append(RowAccount(source=file.source, file=file.label, excluded=file.excluded, **read, **outcomes))
    return accounts


def by_source(files: Sequence[RowAccount], names: Sequence[str]) -> list[RowAccount]:
    fields = [name for name in RowAccount.model_fields if name not in ("source", "file")]
    return [
        RowAccount(source=name).model_copy(
            update={field: sum(getattr(file, field) for file in files if file.source == name) for field in fields}
        )
        for name in names
    ]
