"""The table reader. It turns a file of any container, encoding or dialect into `Sheet`s of text."""
