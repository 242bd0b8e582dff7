"""The `bessbot` command: one module per command, each importing its work lazily."""
