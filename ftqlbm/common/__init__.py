"""Private helpers with no physics in them. Any package may import these; they import none."""
