"""Turns a clip into generations, and generations back into pictures and their quality."""
