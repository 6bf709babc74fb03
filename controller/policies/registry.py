"""Policies by name, with options as text: `ksp-ff:k=3,metric=hops`.

A policy's options are the keyword arguments of its constructor, read by their annotations.
"""

import inspect
from enum import Enum
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from controller.model.errors import InvalidInput, unknown
from controller.policies.default import DefaultPolicy
from controller.policies.papers.ds_mlr import DsMlr
from controller.policies.papers.ksp_ff import KspFirstFit
from controller.policies.papers.reach_adapt import ReachAdapt
from controller.policies.papers.salc import Salc
from controller.policies.papers.sb_srrwa import SbSrrwa
from controller.policies.policy import Policy

DEFAULT = "default"

_MAX_VALUE_LENGTH = 64
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Option(NamedTuple):
    name: str
    kind: Any
    default: object

    @property
    def accepts(self) -> str:
        return _accepted(self.kind)

    @property
    def default_text(self) -> str:
        return _spell(self.default)


class PolicyInfo(NamedTuple):
    make: type[Policy]
    description: str

    @property
    def options(self) -> dict[str, Option]:
        kinds = get_type_hints(self.make.__init__)
        parameters = inspect.signature(self.make).parameters.values()
        return {p.name: Option(p.name, kinds[p.name], p.default) for p in parameters}


POLICIES = {
    DEFAULT: PolicyInfo(DefaultPolicy, "The cheapest scheme, route and slot that spare the future"),
    "ksp-ff": PolicyInfo(KspFirstFit, "First fit over the k shortest routes: the usual baseline"),
    "sb-srrwa": PolicyInfo(
        SbSrrwa, "Grooming, with a shared backup for each lightpath (Algin 2020)"
    ),
    "salc": PolicyInfo(Salc, "Shortest available route, least congested backup (Fang 2005)"),
    "ds-mlr": PolicyInfo(DsMlr, "Partial protection over several disjoint paths (Vadrevu 2014)"),
    "reach-adapt": PolicyInfo(
        ReachAdapt, "Cheapest split into rates, most used wavelength (Christodoulopoulos 2011)"
    ),
}


def make_policy(text: str = DEFAULT, field: str = "policy") -> Policy:
    """A new policy object, for one ledger. Errors are reported against `field`."""
    name, _, settings = (part.strip() for part in text.partition(":"))
    if name not in POLICIES:
        problem = unknown(field, "policy", name, POLICIES).problem
        raise InvalidInput(field, f"{problem} (there are {', '.join(POLICIES)})")
    options = POLICIES[name].options
    values: dict[str, object] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, _, value = (part.strip() for part in setting.partition("="))
        if key not in options:
            problem = unknown(field, "option", key, options).problem
            raise InvalidInput(field, f"{problem} ({name} has {', '.join(options)})")
        if key in values:
            raise InvalidInput(field, f"option {key} is set twice")
        try:
            values[key] = _read(options[key].kind, value.casefold())
        except (KeyError, ValueError):
            problem = f"{key} must be {options[key].accepts}, not {value[:80]!r}"
            raise InvalidInput(field, problem) from None
    try:
        return POLICIES[name].make(**values)
    except InvalidInput as error:
        raise InvalidInput(field, f"{error.field} {error.problem}") from None


def _read(kind: Any, text: str) -> object:
    if get_origin(kind) is tuple:
        return tuple(_read(get_args(kind)[0], part.strip()) for part in text.split("+"))
    if len(text) > _MAX_VALUE_LENGTH:
        raise ValueError(text)
    return _TRUTHS[text] if kind is bool else kind(text)


def _accepted(kind: Any) -> str:
    if get_origin(kind) is tuple:
        return f"{_accepted(get_args(kind)[0])}, or several joined by +"
    if issubclass(kind, Enum):
        *others, last = map(_spell, kind)
        return f"{', '.join(others)} or {last}"
    return {bool: "true or false", int: "a whole number", float: "a number"}[kind]


def _spell(value: object) -> str:
    if isinstance(value, tuple):
        return "+".join(map(_spell, value))
    return str(value.value if isinstance(value, Enum) else value).lower()
