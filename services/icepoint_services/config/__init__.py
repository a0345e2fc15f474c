"""The plant's configuration: `icepoint.toml`, overridden by the environment."""

from icepoint_services.config.loading import load_config
from icepoint_services.config.model import Config

__all__ = ["Config", "load_config"]
