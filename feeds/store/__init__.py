"""The market store: a folder of events, a file a day, under a manifest."""

from feeds.store.manifest import is_store
from feeds.store.reader import Store
from feeds.store.writer import StoreWriter

__all__ = ["Store", "StoreWriter", "is_store"]
