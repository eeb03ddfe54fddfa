"""One document as a web page, a Word file, a folder of files and a dict of tables."""
