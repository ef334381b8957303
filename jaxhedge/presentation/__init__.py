"""One description of each result, and its renderers and plots."""
