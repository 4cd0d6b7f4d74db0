"""What the text of a cell says: a number, a word, a time or a quality flag."""
