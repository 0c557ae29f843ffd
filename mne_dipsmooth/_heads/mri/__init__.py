"""MRIs and their segmentations: the template's and a person's own."""
