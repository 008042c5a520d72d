"""Tables of lifetimes, stays, state changes and outages, read as the stays in each state."""
