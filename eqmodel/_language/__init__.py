"""The modelling language: expressions, declarations and the model classes."""
