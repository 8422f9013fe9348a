"""What is settled at collection: markers, the model matrix, and the names of cassettes."""
