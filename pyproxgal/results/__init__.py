"""What solves return, and the fields that it is made of."""
