"""The constraints, one each: an entropy, a latent space, and its coupling to u."""
