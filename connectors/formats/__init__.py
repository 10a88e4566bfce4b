"""A connector for each format, in folders by the kind of device. `connectors/registry.py` names the connectors."""
