"""The command line. Modules here import numerical code only when a command runs, to keep --help quick."""
