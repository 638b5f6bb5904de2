"""Where stores and runs lie: a folder, a bucket or memory, behind one small interface."""

from streammix.storage.base import Storage, Versioned
from streammix.storage.folder import Folder
from streammix.storage.memory import Memory

__all__ = ["Folder", "Memory", "Storage", "Versioned"]
