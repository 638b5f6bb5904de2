"""Settings: their names, defaults and checks, and reading them from YAML."""

from streammix.config.input import InputSettings
from streammix.config.loading import (
    load_config,
    parse_config,
    parse_names,
    parse_places,
    read_settings,
)
from streammix.config.model import FitSettings, ModelSettings
from streammix.config.run import Config, Places, Resources
from streammix.config.sessions import SessionSettings
from streammix.config.states import StateSettings

__all__ = [
    "Config",
    "FitSettings",
    "InputSettings",
    "ModelSettings",
    "Places",
    "Resources",
    "SessionSettings",
    "StateSettings",
    "load_config",
    "parse_config",
    "parse_names",
    "parse_places",
    "read_settings",
]
