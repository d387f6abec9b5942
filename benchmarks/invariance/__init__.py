"""Generated models, and the rewritings of them that must leave every answer as it is."""
