"""Models on public data, each with the specialist that a practitioner would use, for real_data.py."""
