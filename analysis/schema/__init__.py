"""What goes in and what comes out: the Dataset, the recipe, the Result and its warning codes."""
