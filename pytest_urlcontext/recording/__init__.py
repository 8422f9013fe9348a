"""One try of a test, a shared fixture or a page: who answers its model requests, and what comes of them."""
