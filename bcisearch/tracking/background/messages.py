"""What the caller and its child process tell each other. A message is one line of JSON.

The caller sends one job, and the child answers with events until one of them ends the job.
"""

import json
from dataclasses import dataclass
from typing import Any, get_args


@dataclass(frozen=True)
class Follow:
    """The job of keeping MLflow in step with a sweep, until the caller sends `Finish`."""

    folder: str
    uri: str | None


@dataclass(frozen=True)
class Serve:
    """The job of serving MLflow's pages."""

    folder: str
    uri: str | None
    port: int | None


@dataclass(frozen=True)
class Register:
    """The job of registering exports, whose folders are given by subject."""

    folder: str
    uri: str | None
    exports: dict[str, str]


@dataclass(frozen=True)
class NewResults:
    """Under `Follow`: the store has more of this subject."""

    subject: str


@dataclass(frozen=True)
class Finish:
    """Under `Follow`: the store is complete, so sync once more and end."""


@dataclass(frozen=True)
class Heartbeat:
    """The child is still at work."""


@dataclass(frozen=True)
class Note:
    """Something that the user should be told."""

    text: str


@dataclass(frozen=True)
class Retrying:
    """A sync has failed, and will be tried again."""

    cause: str


@dataclass(frozen=True)
class Leaderboard:
    """Where the sweep can be browsed: on a server of the user's, or on that of the child."""

    url: str
    is_served_by_child: bool


@dataclass(frozen=True)
class Registered:
    """A subject's export is the model `models:/NAME/VERSION`."""

    subject: str
    model: str


@dataclass(frozen=True)
class Done:
    """The job has ended well."""


@dataclass(frozen=True)
class Failed:
    """The job has ended with something left undone."""

    cause: str | None
    shortfall: str | None = None
    """What MLflow lacks, where that is known, in words that follow "MLflow"."""
    is_input_error: bool = False


@dataclass(frozen=True)
class Exited:
    """The child's process has ended. This event is made by the caller's side."""

    cause: str


Job = Follow | Serve | Register
Request = Job | NewResults | Finish
Ending = Done | Failed | Exited
Event = Heartbeat | Note | Retrying | Leaderboard | Registered | Ending

_TYPES = {kind.__name__: kind for kind in get_args(Request | Event)}


def encode(message: Request | Event) -> bytes:
    """A message as one line."""
    return json.dumps({"message": type(message).__name__, **vars(message)}).encode() + b"\n"


def is_message(line: bytes) -> bool:
    """Whether a line is a whole message, and not one that a kill cut short or a stray print."""
    return line.startswith(b'{"message"') and line.endswith(b"\n")


def decode(line: bytes) -> Any:
    """The message that `encode` made this line of."""
    fields = json.loads(line)
    kind = _TYPES[fields.pop("message")]
    return kind(**fields)
