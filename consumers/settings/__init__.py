"""The settings, and how they are loaded."""

from graphtide.consumers.settings.loading import load_settings
from graphtide.consumers.settings.sections import Settings

__all__ = ["Settings", "load_settings"]
