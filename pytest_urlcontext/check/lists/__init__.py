"""Finding the URLs in a list, in each form in which people have one."""
