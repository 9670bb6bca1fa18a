"""The folders of many places, and the one page for all of them."""
