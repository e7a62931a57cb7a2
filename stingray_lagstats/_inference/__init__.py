"""What every fit shares. Equations M and N are those of the manual's two pages on the method."""
