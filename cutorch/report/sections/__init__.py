"""The sections of the page, each as a function from the results to its blocks."""
