"""Find out which values of a JSON message a connector reads, by translating changed copies of the message.

A connector does not declare its keys, and it may read them through pydantic, so they are found by experiment. A value
counts as read if two things are true. Replacing the value changes what the connector gives. And replacing it changes
nothing once its key has been renamed.

Take `{"serial": "A-1", "occupant": "Jo Smith"}`. Replacing "A-1" changes the row's device id, but not if `serial` has
been renamed, so `serial` is read. Replacing "Jo Smith" changes nothing. If the connector quotes the whole message in
its error, replacing "Jo Smith" does change the outcome. But it does so under any key, so `occupant` is still not read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pydantic import ValidationError

from quarterhour.connectors.records.fields.columns import column_names
from quarterhour.schemas.vocabulary import Shape

Translate: TypeAlias = Callable[[dict[str, Any]], Iterable[Mapping[str, object]]]
JsonPath: TypeAlias = tuple[str | int, ...]  # the keys and list positions that lead from a message to a value

# These bound the time that one message can take. A value that there was no time to probe counts as not read.
MOST_PROBES = 400
MOST_VALUES_TRANSLATED = 100_000  # summed over all of the probes of one message

_GENERIC_COLUMNS = frozenset(name for shape in Shape for name in column_names(shape))


@dataclass
class ReadParts:
    """The parts of one message that a connector reads."""

    values: set[JsonPath] = field(default_factory=set)  # texts, numbers, booleans and nulls
    containers: set[JsonPath] = field(default_factory=set)  # the objects and lists that lead to those values
    # The containers that the connector would read under any key. Such a key is data, and may be a customer's name.
    with_data_as_key: set[JsonPath] = field(default_factory=set)

    def has(self, path: JsonPath) -> bool:
        """True for a value that is read, and for a container that leads to such a value and whose key is not data."""
        return path in self.values or (path in self.containers and path not in self.with_data_as_key)


def find_read_parts(message: dict[str, Any], translate: Translate) -> ReadParts:
    """The parts of `message` that `translate` reads. It is given only copies, so `message` is not changed."""
    prober = _Prober(message, translate)
    try:
        prober.probe_members(message, ())
    except _OutOfProbes:
        prober.hide_unprobed_keys()
    # If the outcome can change by itself, as when a connector reads the clock, then the probes prove nothing.
    is_repeatable = _outcome(translate, _copy(message)) == prober.usual_outcome
    return prober.found if is_repeatable else ReadParts()


class _OutOfProbes(Exception):
    """The message has been translated as often as the limits allow."""


class _Prober:
    def __init__(self, message: dict[str, Any], translate: Translate) -> None:
        self._message, self._translate = message, translate
        self._probes_left = min(MOST_PROBES, MOST_VALUES_TRANSLATED // _count_values(message))
        self._probed_containers: set[JsonPath] = set()
        self.usual_outcome = _outcome(translate, _copy(message))
        self.found = ReadParts()

    def probe_members(self, container: dict[str, Any] | list[Any], path: JsonPath) -> None:
        """Add the values that are read within one object or list to `found`."""
        for step, member in container.items() if isinstance(container, dict) else enumerate(container):
            member_path = (*path, step)
            if isinstance(member, dict | list):
                if self._affects_outcome(member_path):
                    self.probe_members(member, member_path)
            # A plain item of a list has no key to rename, so nothing can prove that it is read.
            elif isinstance(step, str) and self._is_read_by_its_key(member_path):
                self._add_value(member_path)

    def hide_unprobed_keys(self) -> None:
        self.found.with_data_as_key |= self.found.containers - self._probed_containers

    def _is_read_by_its_key(self, path: JsonPath) -> bool:
        return self._affects_outcome(path) and not self._affects_outcome_when_renamed(path, renamed=path)

    def _add_value(self, path: JsonPath) -> None:
        containers = [path[:length] for length in range(1, len(path))]
        self.found.values.add(path)
        self.found.containers.update(containers)
        for container in containers:
            has_key = isinstance(container[-1], str)
            is_new = container not in self._probed_containers
            if has_key and is_new and self._affects_outcome_when_renamed(path, renamed=container):
                self.found.with_data_as_key.add(container)
            self._probed_containers.add(container)

    def _affects_outcome(self, path: JsonPath) -> bool:
        return self._outcome_with(replaced=path) != self.usual_outcome

    def _affects_outcome_when_renamed(self, path: JsonPath, renamed: JsonPath) -> bool:
        return self._outcome_with(replaced=path, renamed=renamed) != self._outcome_with(renamed=renamed)

    def _outcome_with(self, replaced: JsonPath = (), renamed: JsonPath = ()) -> object:
        """Translate a copy of the message in which one value is replaced, one key is renamed, or both."""
        if self._probes_left <= 0:
            raise _OutOfProbes
        self._probes_left -= 1
        changed = _copy(self._message)
        if replaced:
            # An empty value of another type is still JSON. It fails a test of truth, a conversion and a validation.
            parent = _follow(changed, replaced[:-1])
            parent[replaced[-1]] = "" if isinstance(parent[replaced[-1]], dict | list) else []
        if renamed:
            _rename_key(_follow(changed, renamed[:-1]), str(renamed[-1]))
        return _outcome(self._translate, changed)


def _outcome(translate: Translate, message: dict[str, Any]) -> object:
    """The generic columns of a message's rows, or else its error, in a form that can be compared."""
    try:
        rows = translate(message)
        return [{name: str(cell) for name, cell in row.items() if name in _GENERIC_COLUMNS} for row in rows]
    except ValidationError as error:  # its own text quotes all of the input
        return [(problem["loc"], problem["msg"]) for problem in error.errors(include_url=False)]
    except Exception as error:  # a changed message can trip a connector in any way
        return type(error), str(error)


def _rename_key(members: dict[str, Any], key: str) -> None:
    """Rename a key in place. It keeps its position and its length, in case an error quotes only the first part."""
    filler = "~" if key.endswith("^") else "^"  # whichever makes the new key differ from the old
    new_key = filler * max(1, len(key))
    renamed = {new_key if name == key else name: value for name, value in members.items()}
    members.clear()
    members.update(renamed)


def _follow(value: Any, path: JsonPath) -> Any:
    for step in path:
        value = value[step]
    return value


def _copy(value: Any) -> Any:
    """A deep copy of decoded JSON, which is several times quicker than `copy.deepcopy`."""
    if isinstance(value, dict):
        return {key: _copy(member) for key, member in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value


def _count_values(value: object) -> int:
    members = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + sum(map(_count_values, members))
