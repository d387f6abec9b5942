"""Evidence that an orbit grows without bound."""
