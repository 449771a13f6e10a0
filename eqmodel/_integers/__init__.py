"""Models with integer variables: best replies over them, and ordinary problems with them fixed."""
