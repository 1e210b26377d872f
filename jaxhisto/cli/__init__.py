"""The `jaxhisto` command: parsing and printing, one file a command."""
