"""Everything that Quarterhour keeps on disk: the published datasets, the archive, the MQTT journal and the run state.

Start with `layout.py`, which names the store's folders.
"""
