"""The only code that grants "solved". It uses none of the algorithms."""
