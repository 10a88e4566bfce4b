"""The Jinja environment that every page and mail is rendered in, and the filters that the templates use."""

from __future__ import annotations

import math
import re
from datetime import datetime
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from quarterhour.expectations.findings import day_in_words
from quarterhour.schemas.findings import Change
from quarterhour.schemas.vocabulary import count_in_words, upper_first

_ROUNDING_ERROR = 1e-9  # a share this close to 1 is all
_EMAIL_ADDRESS = re.compile(r"[\w.+-]+@[\w.-]+")


def render_template(template: str, /, **variables: object) -> str:
    """Render a file of `reports/templates/`. Values are escaped in `.html` files, and an unknown name is an error."""
    return _environment().get_template(template).render(**variables)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("quarterhour.reports"),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=count_in_words,
        number=lambda value: f"{value:,.0f}",
        percent=share_in_words,
        day=day_in_words,
        time=time_in_words,
        change_in_words=change_in_words,
        upper_first=upper_first,
        or_unknown_make=or_unknown_make,
    )
    environment.tests["email_address"] = _EMAIL_ADDRESS.fullmatch
    return environment


def or_unknown_make(manufacturer: str | None) -> str:
    return manufacturer or "Unknown make"


def share_in_words(share: float | None) -> str:
    """A share from 0 to 1 as a whole percentage. Rounding never gives 100% or 0%: 0.998 is "99%", and 0.002 "<1%"."""
    if share is None:
        return "n/a"
    percent = math.floor(100 * share + 0.5)
    if share > 0 and percent == 0:
        return "<1%"
    if share < 1 - _ROUNDING_ERROR:
        percent = min(percent, 99)
    return f"{percent}%"


def time_in_words(moment: datetime) -> str:
    """The time on a twelve-hour clock, such as "4 PM" or "12:15 AM"."""
    hour = moment.hour % 12 or 12
    minutes = f":{moment:%M}" if moment.minute else ""
    return f"{hour}{minutes} {'AM' if moment.hour < 12 else 'PM'}"


def change_in_words(change: Change) -> str:
    """One line on a published day that changed, such as "Aug 11, 2021, Acme: restated, 16.8 to 18.0 kWh ..."."""
    cause = ", ".join(change.deliveries) or "a setting, the enrollment, a verdict or an upgrade"
    amounts = f"{change.kwh_before:,.1f} to {change.kwh_after:,.1f} kWh ({change.kwh_after - change.kwh_before:+,.2f})"
    return f"{day_in_words(change.day)}, {change.manufacturer or 'unknown make'}: {change.kind}, {amounts}, by {cause}"
