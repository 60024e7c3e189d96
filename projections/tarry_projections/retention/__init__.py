"""Taking runs out of a store: erasing them on request, and archiving them with age."""
