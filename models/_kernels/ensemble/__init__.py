"""The members that the default model adds to the published methods, and their blend."""
