"""One network under a hierarchical prior, averaged over its posterior. It knows nothing of survival."""
