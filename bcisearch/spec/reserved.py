"""The names of the two methods that a sweep derives from those in its space."""

BEST = "best"
"""The method that chooses the family, too, by its inner score."""
ENSEMBLE = "ensemble"
"""The method that averages good trials of all families, with weights from their inner scores."""
