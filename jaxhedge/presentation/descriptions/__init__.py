"""What each kind of result shows. `presentation.registry` lists them."""
