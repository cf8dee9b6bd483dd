"""The `pmbm-slam` command: a file per subcommand."""
