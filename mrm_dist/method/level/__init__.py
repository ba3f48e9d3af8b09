"""The reverse question: the level that the output passes with a given probability."""
