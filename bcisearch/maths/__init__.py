"""Plain functions on arrays, which know nothing of stages or families."""
