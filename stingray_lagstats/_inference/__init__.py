"""What every fit shares. "Eq. M1" and the like are the equations of the manual's method page."""
