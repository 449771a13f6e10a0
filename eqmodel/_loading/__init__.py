"""Reads the files that users save: model files, text and tables."""
