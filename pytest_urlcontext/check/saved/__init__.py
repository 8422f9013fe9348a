"""The folder that `--save` leaves: a list of pages, a short test module, and their cassettes."""
