"""Power-system reliability indices for generation, multi-area and network studies."""
