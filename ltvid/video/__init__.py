"""Separation of a fixed camera's video into background and foreground."""

from ltvid.video.folder import separate_to_folder
from ltvid.video.separator import Separation, Separator, separate

__all__ = ["Separation", "Separator", "separate", "separate_to_folder"]
