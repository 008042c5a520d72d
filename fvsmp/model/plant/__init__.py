"""Systems of components: what users write, and the joint process of any of their units as a `Model`."""
