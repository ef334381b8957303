"""The pictures behind each result's `plot`. They read a result's fields and import none of its classes."""
