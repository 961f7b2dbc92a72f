"""From the headings and cells of a limits file to the sides of each row."""
