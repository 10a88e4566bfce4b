"""Read the program's own tables: the enrollment, the models, the events, the weather and those of an evaluation."""
