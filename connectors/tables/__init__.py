"""The one table reader: any container, encoding or dialect in, `Sheet`s out."""
