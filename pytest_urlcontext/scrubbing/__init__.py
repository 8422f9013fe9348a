"""What a credential is, and taking it out of exchanges and output."""
