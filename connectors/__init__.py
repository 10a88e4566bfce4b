"""Readers of what manufacturers deliver. The public part is `quarterhour.connectors.api`."""
