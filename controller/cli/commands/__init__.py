"""One module for each subcommand; `controller.cli.main` finds them by name."""
