"""The model classes that users declare with."""
