"""The keys of a model file, which are also those of a spec's inline `[model]`."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, FiniteFloat
from pydantic_core import ErrorDetails

from ..expressions.constants import as_constant
from ..text import shown
from ..validation import SpelledTable, plain_word
from .limits import MAX_ENTRIES


def _number_as_text(value: Any) -> Any:
    finite = isinstance(value, Real) and abs(value) <= sys.float_info.max  # type: ignore
    return repr(float(value)) if finite and not isinstance(value, bool) else value


def _pair_as_interval(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2:
        return f"[{shown(value[0])}, {shown(value[1])}]"
    return value


def _bare(key: str, accepted: Any) -> BeforeValidator:
    """Lets a bare value stand for a table with this one key."""
    return BeforeValidator(
        lambda value: value if isinstance(value, Mapping) else {key: value},
        json_schema_input_type=accepted,
    )


_Label = Annotated[str, Field(max_length=2_000)]
_Text = Annotated[str, BeforeValidator(_number_as_text, json_schema_input_type=str | float)]
_Interval = Annotated[
    _Label, BeforeValidator(_pair_as_interval, json_schema_input_type=str | tuple[float, float])
]


class _Table(SpelledTable):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class _Labelled(_Table):
    long_name: _Label = ""
    units: _Label = ""


class ParameterEntry(_Labelled):
    default: Annotated[FiniteFloat | None, BeforeValidator(as_constant)] = None
    domain: _Interval = Field("(-inf, inf)", description='An interval, such as "[0, 1)".')


class SpeciesEntry(_Labelled):
    signed: bool = Field(False, description="Whether the variable may be negative.")
    history: _Text | None = Field(None, description="Its value before time 0, in terms of t.")
    total: bool = Field(False, description="Whether it only accumulates, as a catch does.")


class FormulaEntry(_Labelled):
    formula: _Text


_Parameter = Annotated[ParameterEntry, _bare("default", float | ParameterEntry)]
_Formula = Annotated[FormulaEntry, _bare("formula", str | FormulaEntry)]


class ModelTable(_Table):
    """A model of the user's own."""

    name: _Label = ""
    description: _Label = ""
    time_units: _Label = ""
    time: Annotated[Literal["continuous", "discrete"], BeforeValidator(plain_word)] = Field(
        "continuous", description="In discrete time, each equation gives the next value."
    )
    forcing_period: _Text | None = Field(
        None, description="The period with which the equations depend on the time t."
    )
    equations: dict[str, _Text] = Field(description="Each species' rate of change or next value.")
    define: dict[str, _Text] = Field({}, description="Helper quantities and functions.")
    parameters: dict[str, _Parameter] = Field({}, description="Defaults, domains and labels.")
    initial: dict[str, _Text] = Field({}, description="Default starts.")
    species: dict[str, SpeciesEntry] = Field({})
    diffusion: dict[str, _Text | dict[str, _Text]] = Field(
        {}, description="Each species' coefficient, or with cross-diffusion a table of them."
    )
    outputs: dict[str, _Formula] = Field({}, max_length=MAX_ENTRIES)
    curves: dict[str, _Formula] = Field({}, max_length=MAX_ENTRIES)

    @classmethod
    def finding(cls, error: ErrorDetails) -> str:
        match error["type"], error["loc"]:
            case "missing", ("equations",):
                return ' is missing. Add it, or name a built-in model as model = "NAME".'
            case "float_type", _:
                remedy = "Axes go in a spec's own [parameters], and expressions under [define]."
                return f" is {shown(error['input'])}, but it should be one number. {remedy}"
            case _:
                return super().finding(error)
