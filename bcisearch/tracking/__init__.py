"""MLflow, filled from the store. No other package imports it.

All work on MLflow happens in a child process (`child`), so the caller's process never loads it.
"""

from bcisearch.tracking.background.commands import register_models, serve
from bcisearch.tracking.background.tracker import Tracker, shortfall
from bcisearch.tracking.destinations.uris import is_on_this_machine, public_uri

__all__ = ["Tracker", "is_on_this_machine", "public_uri", "register_models", "serve", "shortfall"]
