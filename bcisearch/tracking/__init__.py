"""MLflow, filled from the store. No other package imports it.

`content` says what is logged, `destinations` writes it, and `background` is the child process that
does so. The caller's process never loads MLflow, which takes seconds.
"""

from bcisearch.tracking.background.commands import register_models, serve
from bcisearch.tracking.background.tracker import Tracker, shortfall
from bcisearch.tracking.destinations.uris import is_on_this_machine, public_uri

__all__ = ["Tracker", "is_on_this_machine", "public_uri", "register_models", "serve", "shortfall"]
