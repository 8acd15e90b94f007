"""From an opened source to a sealed output: plan, filter blocks, keep the record."""
