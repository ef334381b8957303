"""Each command's JSON document, as tables for people."""
