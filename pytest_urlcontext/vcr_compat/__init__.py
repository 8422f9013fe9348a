"""Working with the vcrpy that a suite already uses: its filters, storage, objects and cassettes."""
