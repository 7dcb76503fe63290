"""The spec: what a sweep reads, how it splits and what it searches."""

from bcisearch.spec.data import BidsSpec, DataSpec
from bcisearch.spec.document import Document, read_yaml
from bcisearch.spec.loading import load_spec
from bcisearch.spec.models import CvSpec, SearchSpec, Spec, StoredSpec, TrackingSpec

__all__ = [
    "BidsSpec",
    "CvSpec",
    "DataSpec",
    "Document",
    "SearchSpec",
    "Spec",
    "StoredSpec",
    "TrackingSpec",
    "load_spec",
    "read_yaml",
]
