"""An account is paid once, for the sum of its meters less its storage. It is listed under its lowest meter id."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quarterhour.schemas.vocabulary import STORAGE, DeviceType

NOT_ENROLLED = "not enrolled"


def assign_payees(devices: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decide which device is paid for each device's load. `devices` must be sorted by id.

    For example, an account has the meters m1 and m2, a thermostat and a battery. Then m1 is paid for the load of
    m1 + m2 - battery. The battery is paid by itself, and m2 and the thermostat are not paid.

    Returns:
        The devices with `payee_id`, and `unpaid_reason`, which is blank for a device that is paid.
        The loads that are added to the paid meters, as `Loads.with_meter_parts` takes them.
    """
    is_meter, is_storage = devices.device_type == DeviceType.METER, devices.device_type.isin(STORAGE)
    first_meters = devices[is_meter & devices.is_enrolled].dropna(subset="account_id").drop_duplicates("account_id")
    meter_of_account = dict(zip(first_meters.account_id, first_meters.device_id, strict=True))
    meter_id = devices.account_id.map(meter_of_account).astype(object).where(devices.is_enrolled)
    shares_account_with_meter = meter_id.notna() & (meter_id != devices.device_id)

    is_paid_at_meter = shares_account_with_meter & ~is_storage
    payee_id = meter_id.where(is_paid_at_meter, devices.device_id)
    unpaid_reason = ("paid at its account's meter, " + meter_id.fillna("")).where(is_paid_at_meter, "")
    unpaid_reason = unpaid_reason.where(devices.is_listed, NOT_ENROLLED)

    sign = np.where(is_meter, 1, -1)  # meters are added and storage is subtracted. Other devices are no parts
    parts = pd.DataFrame({"meter_id": meter_id, "part_id": devices.device_id, "sign": sign})
    meter_parts = parts[shares_account_with_meter & (is_meter | is_storage)]
    return devices.assign(payee_id=payee_id, unpaid_reason=unpaid_reason), meter_parts
