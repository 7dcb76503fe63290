"""Whether a method's space borrows other people's epochs, and the space without that."""

from bcisearch.errors import InputError
from bcisearch.spec.space import MethodSpace


def borrows(space: MethodSpace) -> bool:
    """Whether any of its trials gives other people's epochs a share of the weight."""
    return "borrow" in space.searched or bool(space.fixed.get("borrow"))


def without_borrowing(space: MethodSpace) -> MethodSpace:
    """The space for a search that has no lenders. Raises InputError unless it may be adapted."""
    if not borrows(space):
        return space
    if not space.adapt:
        raise InputError(
            "`borrow` needs other people in the spec, and folds within each subject. Under "
            "cv.outer: subjects leave it out, since all the training epochs are other people's"
        )
    return space.without(["borrow"])
