"""The ways from integrals to a field."""
