"""The named methods of an expression, by the library whose meaning they have."""
